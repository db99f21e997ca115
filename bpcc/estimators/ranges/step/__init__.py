"""The estimator's part of the step."""
