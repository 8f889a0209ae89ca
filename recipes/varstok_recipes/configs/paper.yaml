# The paper's system: its main tokenizer, and the Transformer of appendix F.
# Start the tokenizer from imported 75 Hz WavTokenizer weights with --init.
subsets: [train-clean-100, train-clean-360, train-other-500]
tokenizer:
  network: {kind: waveform, strides: [2, 4, 5, 8]}
  clustering: {variant: paper, neighbors: 5, threshold: 0.7, max_span: 4, penalty: 0.2}
  quantizer: {codebook_size: 4096, dimensions: 512, decay: 0.99}
tokenizer_training:
  kind: gan
  epochs: 60
  batch_size: 128
  chunk_seconds: 3
  optimizer: adam
  learning_rate: 1.0e-4
  schedule: two_stage
  gradient_clip: 1.0
  workers: 8
  checkpoint_minutes: 30
  losses:
    mel_weight: 45
    log_mel: true
    commitment_weight: 1000
    commitment: mean_square
    adversarial_weight: 1
    matching_weight: 4
    averaging: paper
tts:
  transformer: {layers: 12, heads: 16, width: 1024, inner_width: 2816, dropout: 0.1}
  front_end: phonemes
  sampling: {temperature: 1.0, top_k: 100}
tts_training:
  epochs: 100
  batch_tokens: 24000
  optimizer: adamw
  # The paper's 0.05 is for ScaledAdam, whose rate is relative to each tensor's size.
  learning_rate: 1.0e-3
  decay: cosine
  warmup_steps: 2000
  # Its kernels are large, so fusing them gains more than launching them together.
  compile: true
  capture: false
  workers: 2
  checkpoint_minutes: 30
