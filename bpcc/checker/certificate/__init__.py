"""The certificate file: writing it, reading it and checking it against the C beside it."""
