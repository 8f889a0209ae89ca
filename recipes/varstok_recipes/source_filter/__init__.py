"""Training the shipped source-filter tokenizer, in four stages."""
