"""A look-ahead peak limiter for audio that comes in chunks."""

from collections.abc import Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

CEILING_DB = -3.0
"""Lossy encoders overshoot a peak, AAC by up to 2 dB, so the ceiling is well under full scale."""
ATTACK_SECONDS = 0.004
HOLD_SECONDS = 0.015
"""Longer than a pitch period, so that the gain does not follow the waveform and distort it."""


def limited(chunks: Iterable[Tensor], rate: int, ceiling_db: float = CEILING_DB) -> Iterator[Tensor]:
    """The same samples, turned down around each peak that would pass the ceiling, and untouched elsewhere.

    The result does not depend on how the chunks are cut. It lags them by `ATTACK_SECONDS`, and has no empty chunk.
    """
    ceiling = 10 ** (ceiling_db / 20)
    ahead = round(ATTACK_SECONDS * rate)
    behind = ahead + round(HOLD_SECONDS * rate)
    held = np.zeros(behind, np.float32)
    for chunk in chunks:
        held = np.concatenate([held, chunk.float().numpy(force=True)])
        if len(held) > behind + ahead:
            yield _turned_down(held, behind, ahead, ceiling)
            held = held[-behind - ahead :]
    if len(held) > behind:
        yield _turned_down(np.pad(held, (0, ahead)), behind, ahead, ceiling)


def _turned_down(samples: np.ndarray, behind: int, ahead: int, ceiling: float) -> Tensor:
    """All but the first `behind` and the last `ahead` samples, which are context."""
    sound, levels = samples[behind:-ahead], np.abs(samples)
    if not ceiling < levels.max() < np.inf:  # NaN and infinity are left for the writer to refuse
        return torch.from_numpy(sound.copy())
    cut = 1 - ceiling / np.maximum(levels.astype(np.float64), ceiling)
    # Each value that is averaged for a sample is a maximum over a span with that sample in it, so the cut is enough.
    window = np.hanning(ahead + 3)[1:-1]
    smooth = np.convolve(_running_maximum(cut, behind + 1), window / window.sum(), "valid")
    return torch.from_numpy((sound * (1 - smooth)).astype(np.float32))


def _running_maximum(values: np.ndarray, width: int) -> np.ndarray:
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        values, covered = np.maximum(values[:-step], values[step:]), covered + step
    return values
