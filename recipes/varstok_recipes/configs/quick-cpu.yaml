# `quick` at a size that two CPU cores train overnight.
base: quick
tokenizer:
  network: {encoder_width: 16, decoder_width: 256, decoder_inner_width: 768, decoder_layers: 6}
tokenizer_training:
  minutes: 300
  batch_size: 8
  chunk_seconds: 0.85
  learning_rate: 1.5e-3
  warmup_steps: 30
  reconstruction_share: 0.85
  discriminator_learning_rate: 2.0e-3
  discriminators: {periods: [2, 3, 5], period_widths: [16, 32, 64, 128], resolution_width: 16}
  losses: {pitch_weight: 0.3, magnitude_weight: 2}  # without them, so short a run speaks in a monotone
  workers: 0
  log_every: 20
  checkpoint_minutes: 5
tts:
  transformer: {heads: 5, width: 160, inner_width: 352, dropout: 0}
tts_training:
  minutes: 240
  augmented_copies: 3
  batch_tokens: 3072
  short_first_steps: 600
  learning_rate: 3.0e-3
  workers: 0
  log_every: 20
  checkpoint_minutes: 6
