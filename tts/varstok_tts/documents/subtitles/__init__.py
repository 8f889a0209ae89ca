"""Subtitles: reading them, writing them, and speaking them."""
