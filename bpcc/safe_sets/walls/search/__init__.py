"""Find walls that off keeps, on samples of the true equations. Nothing here is trusted."""
