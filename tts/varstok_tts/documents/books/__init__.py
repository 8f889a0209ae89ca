"""Books, from their files to their audio."""
