#!/usr/bin/env bash
# What has not yet been run on a GPU, in order of importance. The steps take one GPU, one after another.
#
# usage: scripts/gpu_checks.sh CORPUS TEST.lst OUT [STEP...]
#   The steps are tests, transformer, quick, segmentations and postfilter; without any, all are run. Each leaves its
#   log and its runs in OUT, and goes on from there if it is run again. MINUTES is the training time of each run.
#   With REHEARSE=1, the same commands run on the CPU with tiny networks, for two updates each.
set -euo pipefail

corpus=$1 list=$2 out=$3
shift 3
minutes=${MINUTES:-15} device=cuda updates=200 arm_updates=${ARM_UPDATES:-3000} testing=()
waveform=() transformer=() source_filter=()
if [ -n "${REHEARSE:-}" ]; then
  device=cpu updates=2 arm_updates=2 testing=(--collect-only)
  waveform=(
    --set 'tokenizer.network={encoder_width: 4, decoder_width: 64, decoder_inner_width: 64, decoder_layers: 1}'
    --set 'tokenizer_training={steps: 2, batch_size: 2, chunk_seconds: 0.4, workers: 0}'
    --set 'tokenizer_training.discriminators={periods: [2], period_widths: [4], fft_sizes: [256], resolution_width: 4}'
  )
  transformer=(
    --set 'tts.transformer={heads: 2, width: 16, inner_width: 16}'
    --set 'tts_training={steps: 2, batch_tokens: 1280, workers: 0, whisper: null}'
  )
  source_filter=(--set 'tokenizer_training={steps: 2, gan_postfilter: {batch_size: 2}}')
fi

round_trips() {
  varstok evaluate reconstruction --model "$1" --reference "$list" --metrics stoi,pesq --device $device --out "$2"
}

tests() {
  python -m pytest -q -m gpu "${testing[@]}" "$(dirname "$0")/../tests"
}

# All twelve blocks compiled, on a real corpus. The log's steps_per_second should be 9.1 or more.
transformer() {
  varstok train tts paper --corpus "$corpus" --tokenizer shipped --out "$out/transformer" \
    --set subsets=null --set tts_training.steps=$updates "${transformer[@]}"
}

quick() {
  varstok recipe quick --corpus "$corpus" --minutes "$minutes" --out "$out/quick" "${waveform[@]}" "${transformer[@]}"
  round_trips "$out/quick/model" "$out/quick.json"
  varstok speak --list "$list" --model "$out/quick/model" --device $device --out "$out/quick-speech"
}

# Evenly spaced tokens of 2 and 4 frames, against both segmentations at the same rates and twice the span.
segmentations() {
  for arm in {fixed,paper,optimal}-{2,4}; do
    local variant=${arm%-*} span=${arm#*-} rate=()
    if [ "$variant" != fixed ]; then
      rate=(--set "tokenizer_training.token_rate=$(awk "BEGIN { print 75 / $span }")")
      span=$((2 * span))
    fi
    varstok train tokenizer quick --corpus "$corpus" --out "$out/$arm" "${rate[@]}" \
      --set "tokenizer.clustering={variant: $variant, max_span: $span}" \
      --set "tokenizer_training={steps: $arm_updates, minutes: null}" "${waveform[@]}"
    round_trips "$out/$arm/tokenizer/model" "$out/$arm.json"
  done
  varstok evaluate table "$out"/{fixed,paper,optimal}-{2,4}.json --out "$out/segmentations.md"
}

postfilter() {
  varstok train tokenizer small --corpus "$corpus" --init shipped --part gan_postfilter --minutes "$minutes" \
    --out "$out/postfilter" --set tokenizer_training.gan_postfilter.batch_size=64 "${source_filter[@]}"
  round_trips "$out/postfilter/tokenizer/model" "$out/postfilter.json"
}

mkdir -p "$out"
[ $# -gt 0 ] || set -- tests transformer quick segmentations postfilter
for step; do
  "$step" 2>&1 | tee -a "$out/$step.log"
done
