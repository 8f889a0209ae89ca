"""The small preset's codec."""
