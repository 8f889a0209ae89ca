"""The speech tasks of the ARCH benchmark: a linear probe on frozen token embeddings."""
