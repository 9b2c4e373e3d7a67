"""A simulated site: its scenario, the truth that it hides, and what its sensors report."""
