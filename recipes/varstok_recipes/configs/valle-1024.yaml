# The paper's 12 × 1024 model with the `valle` recipe's aids, on the shipped tokenizer, for one GPU.
base: valle
tts:
  transformer: {heads: 16, width: 1024, inner_width: 2816, dropout: 0.1}
tts_training:
  minutes: 10
  batch_tokens: 16384
  short_first_steps: 200
  learning_rate: 1.5e-3
  workers: 3
  log_every: 50
