"""Shows that a build's C, as `proof.reader` runs it, is the program that the proof is about."""
