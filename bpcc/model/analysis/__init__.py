"""What a plant can do, in floats, for the search and the summaries."""
