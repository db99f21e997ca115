"""The whole step program of one design, and all that comes of running it in Python."""
