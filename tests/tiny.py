"""The paper's tokenizer at a size that a test can run."""

NETWORK = {"kind": "waveform", "encoder_width": 4, "decoder_width": 64, "decoder_inner_width": 64, "decoder_layers": 1}
TOKENIZER = {"network": NETWORK, "quantizer": {"codebook_size": 64, "dimensions": 16}}
