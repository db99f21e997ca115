"""The page that `bpcc report` writes."""
