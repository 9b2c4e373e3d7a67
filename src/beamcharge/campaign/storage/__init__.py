"""The record of plans, beams and readings, in its SQLite file."""
