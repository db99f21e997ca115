"""What the plant can do within one period, with its timing."""
