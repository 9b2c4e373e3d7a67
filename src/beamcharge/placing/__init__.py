"""Where fixed chargers should go: candidate places, a search for a small cover, and the proven least count."""
