"""The observer's part of the step."""
