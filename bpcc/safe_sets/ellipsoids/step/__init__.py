"""The ellipsoids' part of the step."""
