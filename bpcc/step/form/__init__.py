"""A typed form in which a step is written once, for the C, the reference and the counts of roundings."""
