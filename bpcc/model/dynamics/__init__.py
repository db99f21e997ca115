"""The one simulator: a spec's own equations in floats, stepped from sample to sample."""
