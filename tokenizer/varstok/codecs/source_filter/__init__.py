"""The shipped codec: the paper's method inside a source-filter vocoder."""
