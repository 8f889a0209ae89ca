"""The TTS models: the paper's in `valle`, and two that learn from little data in `guided` and `duration`."""
