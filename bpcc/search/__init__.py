"""From a plant to a proved design, through one queue of candidates. Nothing in it is trusted."""
