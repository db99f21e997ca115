"""The runs that measure usable range."""
