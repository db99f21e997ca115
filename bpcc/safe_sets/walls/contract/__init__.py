"""What the C must compute for the walls, stated apart from the code that writes it."""
