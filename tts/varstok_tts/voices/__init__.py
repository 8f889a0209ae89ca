"""From a recording to the prompt that a model reads."""
