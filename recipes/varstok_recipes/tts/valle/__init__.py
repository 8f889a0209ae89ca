"""The data and loss of the paper's model."""
