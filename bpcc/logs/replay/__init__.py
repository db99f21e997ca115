"""`bpcc replay`: where a log contradicts its spec, and where the filter would have stepped in."""
