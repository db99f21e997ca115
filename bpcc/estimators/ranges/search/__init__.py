"""Choose what to track, and how to work out each formula. Nothing here is trusted."""
