"""A finished plan: making it, its content, and the files that it is written to and read from."""
