# `paper` with K 2048. The row in the paper's tables is `paper-released` with this change.
base: paper
tokenizer:
  quantizer: {codebook_size: 2048}
