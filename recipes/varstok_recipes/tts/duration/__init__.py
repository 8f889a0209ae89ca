"""What the model with a duration predictor learns from."""
