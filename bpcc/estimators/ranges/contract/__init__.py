"""What the C must compute for the estimator, stated apart from the code that writes it."""
