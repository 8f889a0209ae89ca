"""What the stages of the source-filter tokenizer share."""
