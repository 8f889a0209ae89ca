"""The speech tasks of the ARCH benchmark (La Quatra et al., 2024): a linear probe on frozen token embeddings."""
