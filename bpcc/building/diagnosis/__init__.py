"""Why no design was found, in the terms of the spec."""
