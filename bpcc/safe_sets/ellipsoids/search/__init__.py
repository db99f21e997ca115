"""Find one barrier pair, by a sequence of semidefinite programs."""
