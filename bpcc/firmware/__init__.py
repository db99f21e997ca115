"""The C and the files that go with it, and the same C compiled for Python."""
