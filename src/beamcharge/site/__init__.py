"""What is known before any reading: settings, sensors, the floor, candidate stops and the paths between them."""
