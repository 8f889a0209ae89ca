# The paper's kind of model, with its 12 layers, at a width that two CPU cores train in five hours.
base: small
fixed_tokenizer: shipped
tts:
  # At the usual base, most of a narrow head turns too fast to match a sound hundreds of positions away.
  transformer: {layers: 12, heads: 5, width: 160, inner_width: 352, rotary_base: 1.0e+6}
  duration_predictor: null
  aids: {computed_tables: true, joined: true, guided_layers: [4, 6, 8], phoneme_loss_layers: [1, 8], attempts: 6}
  max_characters: 100  # it loses its place in texts longer than most that it trained on
  sampling: {temperature: 0.6, top_k: 50}
tts_training:
  minutes: 300
  augmented_copies: 6
  batch_tokens: 3072
  row_tokens: 640
  prompted_share: 0.7
  short_first_steps: 600
  swapped_share: 0.04
  optimizer: muon
  learning_rate: 3.0e-3
  fine_tuning_rate: 1.0e-3
  decay: linear
  warmup_steps: 60
  weight_decay: 0.15
  checkpoint_minutes: 6
  half_precision_weights: true
