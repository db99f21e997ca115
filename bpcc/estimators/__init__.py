"""Each kind of estimator, in a folder of its own."""
