"""Choose the observer's gain."""
