"""What the model that reads its text as a prefix learns from."""
