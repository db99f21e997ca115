"""The set of states that off keeps safe: those on the inside of some walls."""
