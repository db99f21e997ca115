"""How far the true state can be from the estimate."""
