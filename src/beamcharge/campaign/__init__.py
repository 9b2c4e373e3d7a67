"""A campaign: rounds and their readings in one SQLite file, and the learner that is rebuilt from them."""
