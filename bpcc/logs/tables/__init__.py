"""CSV files as tables of numbers, for `simulate` and `replay` alike."""
