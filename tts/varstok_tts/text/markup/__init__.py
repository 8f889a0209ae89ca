"""Markdown, HTML and the other marks that are not read out."""
