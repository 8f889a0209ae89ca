"""The stage that teaches the small tokenizer to hear speech through noise, rooms and telephones."""
