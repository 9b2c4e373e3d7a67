"""Deciding what each charger does next. A driver steers a round, and a `Charger` carries out its errands."""
