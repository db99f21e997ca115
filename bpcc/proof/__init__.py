"""What every proof is built from, in ball arithmetic. It needs no solver."""
