"""A design whose safe set is a box cut by walls, and its step in Python."""
