"""Reports: their metrics, their files and their pages."""
