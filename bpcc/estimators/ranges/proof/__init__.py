"""That each range holds its quantity."""
