"""Trains the recognizer, half on the first forced alignment and half on its own, which mends the first's mistakes."""

from collections.abc import Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.networks.treble import Treble
from varstok.codecs.source_filter.networks.voice import averages, relative
from varstok.errors import VarstokError
from varstok_recipes.alignment.forced_alignment import PAUSE_COST, align, without_pauses
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached
from varstok_recipes.preparation.selection import balanced_chances, split_held_out
from varstok_recipes.source_filter.config import FeatureTrainingConfig
from varstok_recipes.source_filter.features import VoiceChange, at_tempo, filled_features
from varstok_recipes.source_filter.parts import RECOGNIZER, PartTraining

# Whole transcribed clips, end to end, in other voices and at other tempos.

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
            sounds.append(without_pauses(units["units"]))
        return RecognizerBatch(torch.cat(heard), torch.cat(states), torch.tensor(list(map(len, heard))), sounds)


# The training step.

LENGTH_STEP = 256
"""Few distinct shapes keep the kernels' caches warm."""


class RecognizerTraining(PartTraining):
    part = RECOGNIZER

    def __init__(
        self,
        codec: SourceFilterCodec,
        utterances: Sequence[Utterance],
        caches: tuple[Cached, Cached, Cached],
        settings: FeatureTrainingConfig,
    ) -> None:
        """`caches` are the features, units and alignments."""
        assert codec.full_band
        aligned = [[each for each in part if each.id in caches[2].records] for part in split_held_out(utterances)]
        examples = [
            RecognizerExamples(part or aligned[0] + aligned[1], caches, deepcopy(codec.full_band.treble), settings)
            for part in aligned
        ]
        super().__init__(codec, examples[0], examples[1], settings)
        self.recognizer, self.learning_rate = codec.recognizer, settings.recognizer.learning_rate

    def describe_update(self) -> str:
        return f"{self.settings.recognizer.batch_frames * self.processes:,} frames"

    def metrics(self, batch: RecognizerBatch) -> dict[str, Tensor]:
        frames = len(batch.heard)
        padded = functional.pad(batch.heard, (0, 0, 0, -frames % LENGTH_STEP))
        heard = self.recognizer(padded[None])[0, :frames].log_softmax(dim=-1)
        lengths = batch.lengths.tolist()
        clips = zip(heard.detach().cpu().split(lengths), batch.sounds, batch.states.cpu().split(lengths), strict=True)
        own = torch.cat([_realigned(*clip) for clip in clips]).to(batch.states)
        losses = {"first": functional.nll_loss(heard, batch.states), "own": functional.nll_loss(heard, own)}
        wrong_phone = (heard.argmax(dim=-1) + 1) // 2 != (own + 1) // 2
        return losses | {"loss": (losses["first"] + losses["own"]) / 2, "wrong_phones": wrong_phone.float().mean()}


def _realigned(scores: Tensor, sounds: Tensor, first: Tensor) -> Tensor:
    try:
        return align(scores, sounds.cpu(), PAUSE_COST).states
    except VarstokError:  # sped up, the clip is too short for its text
        return first
