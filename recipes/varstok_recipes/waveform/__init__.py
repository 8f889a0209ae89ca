"""Training the paper's codec as a GAN, on waveforms."""
