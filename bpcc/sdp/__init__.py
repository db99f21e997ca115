"""Semidefinite programs."""
