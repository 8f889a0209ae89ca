# `paper` with τ 0.8. The row in the paper's tables is `paper-released` with this change.
base: paper
tokenizer:
  clustering: {threshold: 0.8}
