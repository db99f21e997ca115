"""The step of a filter whose fallback is off."""
