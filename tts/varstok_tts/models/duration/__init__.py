"""The default model, whose duration predictor tells the Transformer which phoneme each token is in."""
