"""Runs a small subset of C on symbols. the audit says what a filter's C must do."""
