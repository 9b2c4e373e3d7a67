"""One round: its problem, power table, routes and schedule, what they do to the batteries, and the finished plan."""
