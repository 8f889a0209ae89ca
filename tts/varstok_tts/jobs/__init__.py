"""Whole jobs: documents, books, subtitles and dubbing."""
