"""From normalised words to their sounds."""
