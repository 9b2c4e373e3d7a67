"""The paper's greedy algorithms and its bound, on bare arrays and as a planner."""
