"""Builds on disk: making them, keeping them current, and loading them again."""
