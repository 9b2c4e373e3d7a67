"""How near each beam comes to the exposure limits of the zones where people are."""
