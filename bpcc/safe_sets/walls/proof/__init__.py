"""That off keeps the safe set, and that a command which passes does too."""
