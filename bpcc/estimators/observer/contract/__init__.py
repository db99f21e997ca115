"""What the proof needs of the observer's part of the C."""
