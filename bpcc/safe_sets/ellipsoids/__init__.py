"""Unions of ellipsoids about steady states, each with a linear fallback."""
