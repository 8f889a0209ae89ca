"""Batches of equally long chunks of speech. An epoch takes one chunk from every utterance."""

import warnings
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from varstok.codecs.source_filter.signal.layout import HOP, SAMPLE_RATE
from varstok.codecs.source_filter.signal.pitch import track_pitch
from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached
from varstok_recipes.preparation.speech import read_speech
from varstok_recipes.waveform.config import WaveformTrainingConfig

UNKNOWN_PHONE = -100
MOST_UNREADABLE_RUNNING = 20


class ChunkBatch(NamedTuple):
    waveforms: Tensor
    """(batch, samples)"""
    phones: Tensor
    """(batch, frames): each frame's phone state, or UNKNOWN_PHONE."""
    pitch: Tensor
    """(batch, frames): each frame's pitch in octaves, or NaN where it is unvoiced or no loss needs it."""


class Chunks:
    def __init__(
        self,
        utterances: Sequence[Utterance],
        settings: WaveformTrainingConfig,
        sample_rate: int,
        hop: int,
        decoded: Cached | None = None,
        phones: Cached | None = None,
    ) -> None:
        """Clips come from `decoded` if it is given, and otherwise from their files."""
        self.utterances, self._settings, self._sample_rate, self._hop = utterances, settings, sample_rate, hop
        self._samples = hop * round(settings.chunk_seconds * sample_rate / hop)
        self._decoded, self._phones = decoded or Cached(), phones or Cached()

    def __len__(self) -> int:
        return len(self.utterances)

    def __call__(self, step: int, rank: int, processes: int) -> ChunkBatch:
        """batch_size / processes chunks. The whole batch is the same for any number of processes."""
        size = self._settings.batch_size
        check_sharing(size, processes)
        return self.batch(range(step * size + rank, (step + 1) * size, processes))

    def batch(self, numbers: Iterable[int]) -> ChunkBatch:
        parts = zip(*map(self._readable_chunk, numbers), strict=True)
        waveforms, phones = (torch.from_numpy(np.stack(part)) for part in parts)
        if not self._settings.losses.pitch_weight:
            return ChunkBatch(waveforms, phones, torch.full(phones.shape, torch.nan))
        pitch = torch.stack([octaves.where(voiced, torch.nan) for octaves, voiced in map(track_pitch, waveforms)])
        return ChunkBatch(waveforms, phones, pitch[:, torch.arange(self._hop // 2, self._samples, self._hop) // HOP])

    def _readable_chunk(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """A header can hide a damaged or silent clip until it is read. Another then takes its place."""
        epoch, first = divmod(number, len(self))
        for place in range(first, first + MOST_UNREADABLE_RUNNING):
            utterance = self.utterances[_order(self._settings.seed, epoch, len(self))[place % len(self)]]
            try:
                return self._chunk(utterance, np.random.default_rng([self._settings.seed, epoch, first]))
            except VarstokError as error:
                problem = f"cannot train on {utterance.audio}: {error}"
                warnings.warn(problem, stacklevel=1)
        raise VarstokError(problem)

    def _chunk(self, utterance: Utterance, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        if record := self._decoded.records.get(utterance.id):
            waveform, gain = record["waveform"].numpy(), 2.0**-15
        else:
            waveform, gain = read_speech(utterance, self._sample_rate).numpy(), 1.0
        if self._settings.peak_decibels:
            gain = _draw_gain(self._settings.peak_decibels, random) / max(float(waveform.max()), -float(waveform.min()))
        if self._settings.gain_decibels:
            gain *= _draw_gain(self._settings.gain_decibels, random)
        # A short clip is repeated, as padding would be clustered and quantized with the speech.
        start = random.integers(max(1, len(waveform) - self._samples + 1))
        chunk = np.resize(waveform[start : start + self._samples], self._samples).astype(np.float32) * np.float32(gain)
        centres = (start + np.arange(self._hop // 2, self._samples, self._hop)) % len(waveform)
        if not (record := self._phones.records.get(utterance.id)):
            return chunk, np.full_like(centres, UNKNOWN_PHONE)
        frames = centres * SAMPLE_RATE // (self._sample_rate * HOP)
        return chunk, record["states"].numpy().take(frames, mode="clip").astype(np.int64)


def check_sharing(batch_size: int, processes: int) -> None:
    if batch_size % processes:
        raise VarstokError(f"a batch of {batch_size} cannot be shared by {processes} processes; choose a multiple")


def _draw_gain(decibels: tuple[float, float], random: np.random.Generator) -> float:
    return 10 ** (random.uniform(min(decibels), max(decibels)) / 20)


@lru_cache(maxsize=4)
def _order(seed: int, epoch: int, size: int) -> np.ndarray:
    return np.random.default_rng([seed, epoch]).permutation(size)
