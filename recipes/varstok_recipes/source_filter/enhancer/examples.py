"""Batches of the features of degraded speech, each with its clean original."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from varstok.codecs.source_filter.networks.enhancer import describe_scene
from varstok.codecs.source_filter.networks.treble import Treble
from varstok.codecs.source_filter.signal.layout import spectrum_of, with_spectrum
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached
from varstok_recipes.source_filter.common.augmentation import VoiceChange
from varstok_recipes.source_filter.common.config import FeatureTrainingConfig
from varstok_recipes.source_filter.enhancer.degradation import FRAMES
from varstok_recipes.source_filter.enhancer.microphones import microphone_response, through_microphone

CLEAN_SHARE = 0.25
"""This share of the inputs is clean already, so that the enhancer learns to leave such speech alone."""


class EnhancerBatch(NamedTuple):
    heard: Tensor
    """(batch, time, size)"""
    scene: Tensor
    clean: Tensor
    untouched: Tensor
    """(batch,): true where `heard` is clean already."""


class EnhancerExamples:
    def __init__(
        self,
        utterances: Sequence[Utterance],
        features: Cached,
        degraded: Cached,
        treble: Treble,
        settings: FeatureTrainingConfig,
    ) -> None:
        self._pairs = [(features.records[each.id], degraded.records.get(each.id)) for each in utterances]
        self._treble, self._settings = treble, settings
        self.batches_per_epoch = len(utterances) / settings.enhancer.batch_size

    def __call__(self, step: int, rank: int, processes: int) -> EnhancerBatch:
        random = np.random.default_rng([self._settings.seed, step, rank])
        examples = (self._example(random) for _ in range(self._settings.enhancer.batch_size))
        return EnhancerBatch(*map(torch.stack, zip(*examples, strict=True)))

    def _example(self, random: np.random.Generator) -> EnhancerBatch:
        original, degraded = self._pairs[random.integers(len(self._pairs))]
        change, known = VoiceChange.draw(random), int(original["known"])
        start = int(degraded["start"]) if degraded else 0
        heard = clean = self._treble.fill(original["features"][start : start + FRAMES].float(), known)
        if degraded and random.random() > CLEAN_SHARE:
            heard, known = degraded["features"].float(), int(degraded["known"])
            if random.random() < self._settings.enhancer.microphone_share:
                heard = through_microphone(heard, microphone_response(random))
            heard = self._treble.fill(heard, known)
            clean = with_spectrum(clean, spectrum_of(clean) + float(degraded["shift"]))
        untouched, heard, clean = torch.tensor(heard is clean), change(heard), change(clean)
        frames = self._settings.clip_frames
        times = (torch.arange(frames) + int(random.integers(max(1, len(heard) - frames)))) % len(heard)
        return EnhancerBatch(heard[times], describe_scene(heard, known), clean[times], untouched)
