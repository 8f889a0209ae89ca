"""Batches of short stretches of features, each with a sample of its voice."""

from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.networks.voice import averages
from varstok.codecs.source_filter.signal.layout import PITCH
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.balance import balanced_chances
from varstok_recipes.data.cache import Cached
from varstok_recipes.source_filter.common.augmentation import VoiceChange
from varstok_recipes.source_filter.common.config import FeatureTrainingConfig
from varstok_recipes.source_filter.common.features import filled_features

UNKNOWN_STATE = -1
# These are tuned.
PROMPT_FRAMES = 260
REFERENCE_FRAMES = 130
OWN_REFERENCE_SHARE = 0.4
NEIGHBOURHOOD = 3
ALIGNED_WEIGHT = 4.0
"""Transcribed clips are drawn this much more often, since only they teach the recognizer."""


class ClipBatch(NamedTuple):
    features: Tensor
    """(batch, time, FEATURES)"""
    average: Tensor
    """(batch, 1, FEATURES), over the whole utterance."""
    context: Tensor
    """(batch, PROMPT_FRAMES, FEATURES), near the clip: where the voice's cepstral offsets are measured."""
    reference: Tensor
    """(batch, REFERENCE_FRAMES, FEATURES): the whole utterance, as in a round trip, or a prompt from one nearby."""
    states: Tensor
    """(batch, time) phone states, or UNKNOWN_STATE."""
    hinted: Tensor
    """(batch,): true where the encoder gets those states in place of the recognizer's guesses."""


class Clips:
    def __init__(
        self,
        utterances: Sequence[Utterance],
        features: Cached,
        alignments: Cached,
        codec: SourceFilterCodec,
        settings: FeatureTrainingConfig,
    ) -> None:
        self._settings, self._filled = settings, partial(filled_features, deepcopy(codec.treble))
        self.records = [features.records[each.id] for each in utterances]
        self._states = [alignments.records.get(each.id, {}).get("states") for each in utterances]
        self._speakers = [each.speaker for each in utterances]
        lengths = np.array([len(each["features"]) for each in self.records])
        self.batches_per_epoch = float(lengths.sum() / (settings.batch_size * settings.clip_frames))
        aligned = [states is not None for states in self._states]
        self._chances = balanced_chances(utterances, lengths * np.where(aligned, ALIGNED_WEIGHT, 1))

    def __call__(self, step: int, rank: int, processes: int) -> ClipBatch:
        random = np.random.default_rng([self._settings.seed, step, rank])
        picks = random.choice(len(self.records), self._settings.batch_size, p=self._chances)
        return ClipBatch(*map(torch.stack, zip(*(self._clip(pick, random) for pick in picks), strict=True)))

    def _clip(self, index: int, random: np.random.Generator) -> ClipBatch:
        change = VoiceChange.draw(random)
        whole, states = change(self._filled(self.records[index])), self._states[index]
        average = averages(whole)
        start = random.integers(max(1, len(whole) - self._settings.clip_frames + 1))
        times = (torch.arange(self._settings.clip_frames) + int(start)) % len(whole)
        nearby = int(start + random.integers(-PROMPT_FRAMES, self._settings.clip_frames))
        first = max(0, min(nearby, len(whole) - PROMPT_FRAMES))
        reference = whole
        if random.random() > OWN_REFERENCE_SHARE:
            reference = change(self._prompt_near(index, random))
            # Speech from text is at its prompt's pitch, whatever the pitch of the clip that it learned from.
            reference[:, PITCH] += average[:, PITCH] - averages(reference)[:, PITCH]
        return ClipBatch(
            whole[times],
            average,
            whole[(torch.arange(PROMPT_FRAMES) + first) % len(whole)],
            reference[torch.linspace(0, len(reference) - 1, REFERENCE_FRAMES).long()],
            torch.full_like(times, UNKNOWN_STATE) if states is None else states[times].long(),
            torch.tensor(states is not None and random.random() < self._settings.hinted_share),
        )

    def _prompt_near(self, index: int, random: np.random.Generator) -> Tensor:
        """A stretch of a nearby clip of the same speaker, since neighbours mostly share a room and a microphone."""
        near = range(max(0, index - NEIGHBOURHOOD), min(len(self.records), index + NEIGHBOURHOOD + 1))
        others = [each for each in near if each != index and self._speakers[each] == self._speakers[index]]
        features = self._filled(self.records[random.choice(others or [index])])
        start = random.integers(max(1, len(features) - PROMPT_FRAMES))
        return features[start : start + PROMPT_FRAMES]
