"""Markdown, HTML and the other markup that is not read out."""
