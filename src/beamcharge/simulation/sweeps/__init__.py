"""Comparing learners and planners on the same worlds, on this machine or a cluster."""
