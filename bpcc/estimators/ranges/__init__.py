"""An estimator that runs the true equations on ranges, in the C."""
