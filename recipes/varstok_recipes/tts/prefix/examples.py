"""Whole utterances as text, then speech, then the end, in batches of like length."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.errors import VarstokError
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_tts.models.prefix import PrefixModel

IGNORED = -100
# Few distinct shapes keep the kernels' caches warm, and let utterances of nearly one length trade places.
LENGTH_STEP = 16


class PrefixBatch(NamedTuple):
    inputs: Tensor
    """(batch, time)"""
    targets: Tensor
    """(batch, time): the next ID, or IGNORED where that is text or padding."""

    def rows(self, chosen: slice) -> "PrefixBatch":
        return PrefixBatch(*(part[chosen] for part in self))


class PrefixExamples:
    def __init__(self, sequences: Sequence[Tensor], model: PrefixModel, settings: TtsTrainingConfig) -> None:
        """Each sequence is from `PrefixModel.sequence`."""
        if not sequences:
            raise VarstokError(
                "no utterance fits a row; cut the audio into sentences, or raise tts_training.row_tokens"
            )
        self._sequences, self._end, self._seed = sequences, model.end, settings.seed
        self._lengths = np.array([-(-len(each) // LENGTH_STEP) * LENGTH_STEP for each in sequences])
        self._starts = [0]
        for place, length in enumerate(np.sort(self._lengths)):
            if place and (place + 1 - self._starts[-1]) * length > settings.batch_tokens:
                self._starts.append(place)
        self.batches_per_epoch: float = len(self._starts)
        self._order = (0, self._shuffle(0))

    def __call__(self, step: int) -> PrefixBatch:
        epoch, number = divmod(step, len(self._starts))
        if self._order[0] != epoch:
            self._order = (epoch, self._shuffle(epoch))
        members = self._order[1][number]
        inputs = torch.full((len(members), self._lengths[members].max()), self._end)
        targets = torch.full_like(inputs, IGNORED)
        for row, sequence in enumerate(self._sequences[member] for member in members):
            inputs[row, : len(sequence)] = sequence
            following = functional.pad(sequence[1:], (0, 1), value=self._end)
            targets[row, : len(sequence)] = following.masked_fill(following > self._end, IGNORED)
        return PrefixBatch(inputs, targets)

    def losses(self, model: PrefixModel, batch: PrefixBatch) -> dict[str, Tensor]:
        speech = batch.targets != IGNORED
        logits = model.logits(model.transformer(model.embed(batch.inputs))[speech])
        targets = batch.targets[speech]
        accuracy = (logits.argmax(dim=1) == targets).float().mean()
        return {"loss": functional.cross_entropy(logits, targets), "accuracy": accuracy}

    def _shuffle(self, epoch: int) -> list[np.ndarray]:
        random = np.random.default_rng([self._seed, epoch])
        batches = np.split(np.lexsort([random.random(len(self._lengths)), self._lengths]), self._starts[1:])
        return [batches[index] for index in random.permutation(len(batches))]
