"""Rows as text, then speech, then EOS, in batches of like length."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from varstok.errors import VarstokError
from varstok_recipes.tts.common.config import TtsTrainingConfig
from varstok_recipes.tts.common.task import Batch
from varstok_recipes.tts.valle.losses import IGNORED, LENGTH_STEP, ValleBatch
from varstok_recipes.tts.valle.rows import Row, no_prompt
from varstok_tts.models.layout import PlainLayout

FIRST_SHORT_SHARE = 0.1
SWAPPED_SPAN = 3
"""Both were tuned."""


class ValleExamples:
    """The batch of each step. A row that is too long loses its prompt, or is left out."""

    def __init__(self, rows: Iterable[Row], layout: PlainLayout, settings: TtsTrainingConfig) -> None:
        self._layout, self._settings = layout, settings
        self._rows, lengths, alone = [], [], no_prompt(layout)
        self._special_ids = len(Row(alone, alone).sequence(layout)) - Row(alone, alone).size()
        for row in rows:
            for version in (row, Row(alone, row.speech)):
                if (length := version.size() + self._special_ids) <= settings.row_tokens:
                    self._rows.append(version)
                    lengths.append(-(-length // LENGTH_STEP) * LENGTH_STEP)
                    break
        if not lengths:
            raise VarstokError(
                "no utterance fits a row; cut the audio into sentences, or raise tts_training.row_tokens"
            )
        self._lengths = np.array(lengths)
        self._starts = [0]
        for place, length in enumerate(sorted(lengths)):
            if place and (place + 1 - self._starts[-1]) * length > settings.batch_tokens:
                self._starts.append(place)
        self.batches_per_epoch: float = len(self._starts)
        self.full_batches = sum(lengths) / settings.batch_tokens
        self._shuffle(0)

    def __call__(self, step: int) -> Batch:
        epoch, number = divmod(step, len(self._starts))
        if self._epoch != epoch:
            self._shuffle(epoch)
        random, index = np.random.default_rng([self._settings.seed, step, 1]), self._order[number]
        if step < self._settings.short_first_steps:
            share = np.interp(step, [0, self._settings.short_first_steps], [FIRST_SHORT_SHARE, 1])
            index = int(random.random() * share * len(self._starts))
        members, eos = self._batches[index], self._layout.eos
        rows = [self._rows[member] for member in members]
        inputs = np.full((len(rows), self._lengths[members].max()), eos, np.int64)
        targets = np.full_like(inputs, IGNORED)
        for number, row in enumerate(rows):
            sequence = row.sequence(self._layout)
            following = np.append(sequence[1:], eos)
            inputs[number, : len(sequence)] = self._with_swaps(sequence, random)
            targets[number, : len(sequence)] = np.where(following > eos, IGNORED, following)
        return self._batch(rows, torch.from_numpy(inputs), torch.from_numpy(targets))

    def _batch(self, rows: list[Row], inputs: Tensor, targets: Tensor) -> Batch:
        return ValleBatch(inputs, targets)

    def _with_swaps(self, sequence: np.ndarray, random: np.random.Generator) -> np.ndarray:
        speech = np.flatnonzero(sequence < self._layout.eos)
        if len(speech) <= SWAPPED_SPAN:
            return sequence
        spans = random.binomial(len(speech), self._settings.swapped_share / SWAPPED_SPAN)
        here, there = speech[random.integers(len(speech) - SWAPPED_SPAN, size=(2, spans, 1)) + np.arange(SWAPPED_SPAN)]
        swapped = sequence.copy()
        swapped[here] = sequence[there]
        return swapped

    def _shuffle(self, epoch: int) -> None:
        """The batches run from short to long, and are taken in another order."""
        random = np.random.default_rng([self._settings.seed, epoch])
        self._batches = np.split(np.lexsort([random.random(len(self._lengths)), self._lengths]), self._starts[1:])
        self._epoch, self._order = epoch, random.permutation(len(self._batches))
