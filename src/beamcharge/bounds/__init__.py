"""What no plan can beat: in one round, and in the long run."""
