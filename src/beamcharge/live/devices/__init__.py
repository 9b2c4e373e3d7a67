"""Robots, transmitters and the broker, real or simulated. The loop knows them only by `hardware` and `link`."""
