"""Reading and writing files other than audio and models: tokens, text and tables."""
