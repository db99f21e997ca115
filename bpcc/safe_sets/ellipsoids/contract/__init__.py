"""What the proof needs of the test and the fallback in the C."""
