"""A table as readings and inputs at each sample of the spec."""
