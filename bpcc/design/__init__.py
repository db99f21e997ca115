"""One design: its blueprint, its whole step program, and all that comes of running that in Python."""
