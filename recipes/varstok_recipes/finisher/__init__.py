"""The stage that trains the last step of the small tokenizer, against critics, on lossless speech."""
