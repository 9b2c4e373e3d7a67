"""A sensor's energy store: what it holds, and how that changes with time."""
