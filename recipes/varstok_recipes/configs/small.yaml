# The shipped model: trainable on two CPU cores.
tokenizer:
  network:
    kind: source_filter
    full_band: {}
    postfilter: {transitions: 0.35, resonances: 1.0, voice: 0.5, flutter: 0.12, breathiness: 1.55}
  clustering: {variant: paper, threshold: 0.8348, max_span: 4}
  quantizer: {codebook_size: 4096, dimensions: 8, unit_length: true, decay: 0.98}
tokenizer_training:
  kind: features
  minutes: 480
  checkpoint_minutes: 4
tts:
  transformer: {layers: 4, heads: 4, width: 256, inner_width: 640}
  duration_predictor: {width: 192, layers: 6, prompt_tokens: 112, expressive: true}
  max_characters: 160
  sampling: {temperature: 0.6, top_k: 50}
tts_training:
  minutes: 260
  augmented_copies: 4
  batch_tokens: 3072
  row_tokens: 512
  optimizer: muon
  learning_rate: 3.0e-3
  fine_tuning_rate: 5.0e-4
  new_language_rate: 2.0e-3
  fine_tuning_epochs: 2
  decay: linear
  warmup_steps: 40
  weight_decay: 0.25
  checkpoint_minutes: 4
  half_precision_weights: true
