"""What `bpcc verify` does: read the certificate, hold the C to its contract, and check each obligation."""
