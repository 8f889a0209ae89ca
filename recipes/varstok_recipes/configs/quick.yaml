# The paper's tokenizer and a 12-layer model, from random weights, in 30 minutes of one GPU.
base: paper
subsets: null
tokenizer:
  clustering: {threshold: 0.85}  # where steering starts
  quantizer: {dimensions: 8, unit_length: true}
tokenizer_training:
  epochs: null
  minutes: 20
  batch_size: 24
  micro_batch_size: 24
  chunk_seconds: 1.28
  gain_decibels: [-6, 3]
  cache_audio: true
  token_rate: 36.5
  dropout: 0
  optimizer: muon
  learning_rate: 7.0e-4
  schedule: linear
  warmup_steps: 200
  reconstruction_share: 0.75
  discriminator_learning_rate: 9.0e-4
  discriminator_warmup_steps: 100
  discriminated_share: 0.5
  workers: 3
  log_every: 100
  checkpoint_minutes: 2
  losses:
    mel_weight: 0
    spectral_weight: 1
    phone_weight: 0.6
    perceptual_weight: 1.5
    pitch_weight: 0.3  # without this and the next, a short run speaks in a monotone
    magnitude_weight: 2
    commitment_weight: 0.8
    adversarial_weight: 0.05
    matching_weight: 0.5
tts:
  transformer: {layers: 12, heads: 6, width: 384, inner_width: 1024, dropout: 0.1, rotary_base: 1.0e+6}
  aids: {computed_tables: true, joined: true, guided_layers: [4, 6, 8], phoneme_loss_layers: [1, 8], attempts: 6}
  max_characters: 100
  sampling: {temperature: 0.6, top_k: 50}
tts_training:
  epochs: null
  minutes: 6
  augmented_copies: 6
  batch_tokens: 16384
  row_tokens: 640
  prompted_share: 0.85
  short_first_steps: 300
  swapped_share: 0.04
  optimizer: muon
  learning_rate: 2.0e-3
  decay: linear
  warmup_steps: 60
  weight_decay: 0.15
  capture: true
  compile: false
  workers: 3
  log_every: 50
  checkpoint_minutes: 2
