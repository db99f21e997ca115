"""`bpcc fit`: from rough ranges and logs to a spec with the ranges that the logs support."""
