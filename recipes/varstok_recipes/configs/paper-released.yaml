# The released code's side of each point on which it differs from the paper. The paper's tables come from this.
base: paper
tokenizer:
  clustering: {variant: released, neighbors: 10}
tokenizer_training:
  optimizer: adamw
  learning_rate: 1.0e-4
  schedule: cosine
  cosine_steps: 1000000
  gradient_clip: null
  peak_decibels: [-6, -1]
  losses: {matching_weight: 1, averaging: released}
  discriminators: {dac: true, window: rectangular, match_first_layer: false}
