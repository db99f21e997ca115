"""That each set keeps the limits, and that its fallback keeps the set."""
