"""The language in which a contract says what the C must compute, apart from the code that writes it."""
