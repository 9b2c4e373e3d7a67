"""One round: its problem, its routes and schedule, and what they do to the stores."""
