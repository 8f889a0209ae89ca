# `paper` with S_max 2. The row in the paper's tables is `paper-released` with this change.
base: paper
tokenizer:
  clustering: {max_span: 2}
