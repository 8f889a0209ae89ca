"""The forms in which people keep a corpus."""
