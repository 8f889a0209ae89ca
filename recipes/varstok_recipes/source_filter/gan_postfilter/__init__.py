"""The stage that trains the last step of the small tokenizer, against discriminators, on lossless speech."""
