"""Each kind of safe set, in a folder of its own."""
