"""What is known before any reading: settings, sensors, the floor, candidate poses, and the motion between them."""
