"""Reports: their figures, their files and their pages."""
