# `quick` at a size that two CPU cores train in 100 minutes.
base: quick
tokenizer:
  clustering: {variant: optimal}
  network: {strides: [8, 4, 5, 2], bidirectional: true, encoder_width: 16, decoder_width: 256, decoder_inner_width: 768, decoder_layers: 6}
tokenizer_training:
  minutes: 49  # of which the decoder's 14 run beside the next stage
  decoder: {time: 0.4}
  batch_size: 8
  chunk_seconds: 0.85
  filterbank: true
  orthogonalize_every: 4
  learning_rate: 1.5e-3
  warmup_steps: 30
  reconstruction_share: 1
  discriminator_learning_rate: 2.0e-3
  discriminator_warmup_steps: 30
  discriminators: {periods: [2, 3, 5], period_widths: [16, 32, 64, 128], resolution_width: 16}
  workers: 0
  log_every: 20
  checkpoint_minutes: 5
tts:
  transformer: {heads: 4, width: 128, inner_width: 256, dropout: 0}
  sampling: {temperature: 0.45}
tts_training:
  minutes: 44
  augmented_copies: 2
  batch_tokens: 2048
  short_first_steps: 800
  orthogonalize_every: 4
  learning_rate: 3.0e-3
  workers: 0
  log_every: 20
  validation_minutes: 25
  checkpoint_minutes: 8
