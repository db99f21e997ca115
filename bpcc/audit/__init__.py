"""Shows that a build's C, as `bpcc.reader` runs it, is the program that the proof is about."""
