"""The data and losses of the model with a duration predictor."""
