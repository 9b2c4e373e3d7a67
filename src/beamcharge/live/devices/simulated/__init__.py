"""A stand-in for a whole site, on a clock of its own: its chargers (`devices`) and its sensors (`site`)."""
