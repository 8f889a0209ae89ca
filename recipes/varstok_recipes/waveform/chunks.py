"""Batches of equally long chunks of speech. An epoch takes one chunk from every utterance."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.speech import read_speech
from varstok_recipes.waveform.config import WaveformTrainingConfig


class Chunks:
    def __init__(
        self, utterances: Sequence[Utterance], settings: WaveformTrainingConfig, sample_rate: int, hop: int
    ) -> None:
        self._utterances, self._settings, self._sample_rate = utterances, settings, sample_rate
        self._samples = hop * round(settings.chunk_seconds * sample_rate / hop)

    def __len__(self) -> int:
        return len(self._utterances)

    def __call__(self, step: int, rank: int, processes: int) -> Tensor:
        """(batch_size / processes, samples). The whole batch is the same for any number of processes."""
        size = self._settings.batch_size
        check_sharing(size, processes)
        return torch.stack([self.chunk(number) for number in range(step * size + rank, (step + 1) * size, processes)])

    def chunk(self, number: int) -> Tensor:
        epoch, place = divmod(number, len(self))
        utterance = self._utterances[_order(self._settings.seed, epoch, len(self))[place]]
        random = np.random.default_rng([self._settings.seed, epoch, place])
        try:
            waveform = read_speech(utterance, self._sample_rate)
        except VarstokError as error:
            raise VarstokError(f"cannot train on {utterance.audio}: {error}") from error
        if self._settings.peak_decibels:
            low, high = sorted(self._settings.peak_decibels)
            peak = 10 ** (random.uniform(low, high) / 20)
            waveform = waveform * (peak / waveform.abs().max())
        if len(waveform) < self._samples:  # repeated, as padding would be clustered and quantized with the speech
            return waveform.repeat(self._samples // len(waveform) + 1)[: self._samples]
        start = random.integers(len(waveform) - self._samples + 1)
        return waveform[start : start + self._samples]


def check_sharing(batch_size: int, processes: int) -> None:
    if batch_size % processes:
        raise VarstokError(f"a batch of {batch_size} cannot be shared by {processes} processes; choose a multiple")


@lru_cache(maxsize=4)
def _order(seed: int, epoch: int, size: int) -> np.ndarray:
    return np.random.default_rng([seed, epoch]).permutation(size)
