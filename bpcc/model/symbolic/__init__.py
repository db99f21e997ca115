"""Exact algebra, and sound ranges of expressions."""
