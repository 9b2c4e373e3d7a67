"""Where a charger can stand and drive: the floor's shapes, the docks and the candidate stops."""
