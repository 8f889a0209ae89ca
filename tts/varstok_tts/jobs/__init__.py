"""Whole jobs: books, subtitles, dubbing and voice conversion."""
