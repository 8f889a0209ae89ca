"""What Whisper adds to a corpus: transcripts where it has none, and punctuation."""
