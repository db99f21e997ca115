"""The search for a filter whose fallback is off."""
