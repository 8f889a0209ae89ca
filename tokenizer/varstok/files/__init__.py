"""Files other than audio: tokens, models, text and tables."""
