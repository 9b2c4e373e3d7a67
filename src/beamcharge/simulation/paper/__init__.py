"""The experiments of the paper, and its claims beside their results."""
