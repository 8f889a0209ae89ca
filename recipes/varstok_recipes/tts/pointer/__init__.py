"""What the model with a pointer learns from."""
