"""The list of sensors: reading it, filling in its defaults, and the doubt in their places."""
