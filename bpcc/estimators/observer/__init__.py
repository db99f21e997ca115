"""A fixed-gain observer, with one sensitivity for each direction of uncertainty."""
