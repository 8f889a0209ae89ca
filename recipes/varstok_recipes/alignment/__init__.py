"""Which phone each frame of a transcribed clip belongs to."""
