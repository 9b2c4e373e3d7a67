"""Rebuilding the learner from the record."""
