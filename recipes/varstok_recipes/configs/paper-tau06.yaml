# `paper` with τ 0.6. The row in the paper's tables is `paper-released` with this change.
base: paper
tokenizer:
  clustering: {threshold: 0.6}
