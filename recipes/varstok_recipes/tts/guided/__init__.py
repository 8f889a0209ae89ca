"""The data and losses of the paper's model with aids: guided attention and auxiliary phoneme losses."""
