# `quick` at a size that two CPU cores train in 100 minutes.
base: quick
tokenizer:
  clustering: {variant: optimal}
  network: {strides: [8, 4, 5, 2], bidirectional: true, encoder_width: 16, decoder_width: 256, decoder_inner_width: 768, decoder_layers: 6}
tokenizer_training:
  minutes: 88  # of which the decoder's 50 run beside the Transformer's
  decoder: {time: 1.3}
  batch_size: 8
  chunk_seconds: 0.85
  filterbank: true
  orthogonalize_every: 4
  learning_rate: 1.5e-3
  warmup_steps: 30
  reconstruction_share: 1
  discriminator_learning_rate: 2.0e-3
  discriminators: {periods: [2, 3, 5], period_widths: [16, 32, 64, 128], resolution_width: 16}
  losses: {phone_weight: 0.6}
  workers: 0
  log_every: 20
  checkpoint_minutes: 5
tts:
  transformer: {heads: 5, width: 160, inner_width: 352, dropout: 0}
tts_training:
  minutes: 38
  augmented_copies: 2
  batch_tokens: 3072
  short_first_steps: 600
  learning_rate: 3.0e-3
  workers: 0
  log_every: 20
  checkpoint_minutes: 6
