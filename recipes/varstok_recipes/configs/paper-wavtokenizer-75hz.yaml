# The fixed-rate baseline at 75 Hz: every frame is a token.
base: paper-released
tokenizer:
  clustering: {max_span: 1}
tokenizer_training: {learning_rate: 2.0e-4, cosine_steps: null}  # WavTokenizer's rate
