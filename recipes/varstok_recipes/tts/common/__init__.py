"""What the training of every TTS model shares."""
