"""The stage that trains the encoder, the codebook and the decoder."""
