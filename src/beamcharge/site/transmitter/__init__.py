"""The radio that a site's settings describe, and the code words that are designed for it."""
