"""The paper's codec: a SEANet encoder on the waveform, and a decoder with attention, ConvNeXt and an inverse STFT."""
