"""What one step computes, for any estimator and any safe set."""
