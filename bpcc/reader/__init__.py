"""Runs a small subset of C on symbols. `bpcc.audit` says what a filter's C must do."""
