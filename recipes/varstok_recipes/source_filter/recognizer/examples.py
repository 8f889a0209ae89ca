"""Whole transcribed clips, end to end, in other voices and at other tempos."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from varstok.codecs.source_filter.networks.treble import Treble
from varstok.codecs.source_filter.networks.voice import averages, relative
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.balance import balanced_chances
from varstok_recipes.data.cache import Cached
from varstok_recipes.source_filter.common.augmentation import VoiceChange, at_tempo
from varstok_recipes.source_filter.common.config import FeatureTrainingConfig
from varstok_recipes.source_filter.common.features import filled_features
from varstok_tts.text.front_end import is_pause

TEMPO_OCTAVES = 0.18


class RecognizerBatch(NamedTuple):
    heard: Tensor
    """(time, FEATURES), relative to each clip's voice."""
    states: Tensor
    """(time,), from the first alignment."""
    lengths: Tensor
    """(clips,)"""
    sounds: list[Tensor]
    """Each clip's units."""


class RecognizerExamples:
    def __init__(
        self,
        utterances: Sequence[Utterance],
        caches: tuple[Cached, Cached, Cached],
        treble: Treble,
        settings: FeatureTrainingConfig,
    ) -> None:
        """`caches` are the features, units and alignments, all of which hold every utterance."""
        self._records = [[cache.records[each.id] for cache in caches] for each in utterances]
        self._treble, self._seed, self._frames = treble, settings.seed, settings.recognizer.batch_frames
        lengths = np.array([len(alignment["states"]) for *_, alignment in self._records])
        self.batches_per_epoch = float(lengths.sum() / self._frames)
        self._chances = balanced_chances(utterances, lengths) / lengths

    def __call__(self, step: int, rank: int, processes: int) -> RecognizerBatch:
        random = np.random.default_rng([self._seed, step, rank])
        heard: list[Tensor] = []
        states, sounds = [], []
        while sum(map(len, heard)) < self._frames:
            pick = random.choice(len(self._records), p=self._chances / self._chances.sum())
            features, units, alignment = self._records[pick]
            tempo = 2 ** random.uniform(-TEMPO_OCTAVES, TEMPO_OCTAVES)
            changed = at_tempo(VoiceChange.draw(random)(filled_features(self._treble, features)), tempo)
            heard.append(relative(changed, averages(changed)))
            states.append(at_tempo(alignment["states"], tempo).long())
            sounds.append(units["units"][~is_pause(units["units"])])
        return RecognizerBatch(torch.cat(heard), torch.cat(states), torch.tensor(list(map(len, heard))), sounds)
