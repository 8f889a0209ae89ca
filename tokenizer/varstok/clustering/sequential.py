"""Algorithm 1 on a CPU: peak scores for many frames at once, and then one pass over the seeds."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from varstok.config import ClusteringConfig

# Up to WHOLE_FRAMES, every frame is compared with every other. Longer input is scored in overlapping windows.
WHOLE_FRAMES = 3000
WINDOW_FRAMES = 750
OVERLAP_FRAMES = 64
BAND_FRAMES = 48
COSINES_AT_ONCE = 1_700_000


@dataclass(frozen=True)
class Peaks:
    """The part of clustering that does not depend on the threshold, so that many thresholds can be tried."""

    seeds: np.ndarray
    """(batch, time) frame numbers, by falling peak score."""
    limits: np.ndarray
    """(2, max_span - 1, batch, time): below this threshold, a seed takes in that many frames ahead, or behind."""

    @classmethod
    @np.errstate(all="ignore")  # frames of a diverging training run become clusters of one, and the loss tells
    def find(cls, frames: Tensor, config: ClusteringConfig) -> "Peaks":
        batch, length, _ = frames.shape
        if config.variant == "fixed":  # from the start on, each seed takes all the frames that it can
            limits = np.full((2, config.max_span - 1, batch, length), -np.inf, np.float32)
            for offset in range(1, config.max_span):
                limits[0, offset - 1, :, :-offset] = np.inf
            return cls(np.tile(np.arange(length), (batch, 1)), limits)
        scores = np.zeros((batch, length), np.float32)
        ahead = np.zeros((config.max_span - 1, batch, length), np.float32)
        for start, stop in _windows(length) if min(config.max_span, length) > 1 else []:
            first = max(0, start - OVERLAP_FRAMES)
            kept = slice(start - first, stop - first)
            window = frames[:, first : stop + OVERLAP_FRAMES]
            together = max(1, COSINES_AT_ONCE // window.shape[1] ** 2)
            for clips in (slice(clip, clip + together) for clip in range(0, batch, together)):
                cosines = _cosines(window[clips]).numpy()
                for offset in range(1, config.max_span):
                    diagonal = cosines.diagonal(offset, 1, 2)[:, kept]
                    ahead[offset - 1, clips, start : start + diagonal.shape[1]] = diagonal
                scores[clips, start:stop] = _peak_scores(cosines, config)[:, kept]
        return cls(np.argsort(-scores, kind="stable"), _limits(_similarity(ahead), config.penalty * scores))

    def durations(self, threshold: float) -> list[Tensor]:
        forward, backward = (self.limits > threshold).sum(1).tolist()
        max_span = self.limits.shape[1] + 1
        clips = zip(self.seeds.tolist(), forward, backward, strict=True)
        return [torch.from_numpy(_grow_clusters(*clip, max_span)) for clip in clips]


def _windows(length: int) -> list[tuple[int, int]]:
    count = 1 if length <= WHOLE_FRAMES else math.ceil(length / WINDOW_FRAMES)
    return list(pairwise(length * edge // count for edge in range(count + 1)))


def _cosines(frames: Tensor) -> Tensor:
    """(batch, time, features) → (batch, time, time), on the CPU."""
    frames = frames.detach().float().contiguous()
    batch, length, features = frames.shape
    band = BAND_FRAMES if frames.is_cpu else length
    bands = [slice(start, start + band) for start in range(0, length, band)]
    with torch.autocast(frames.device.type, enabled=False):
        if features < band:
            cosines = frames @ frames.mT
        else:  # the matrix is symmetric, so each band of rows is multiplied only from the diagonal on, and mirrored
            cosines = frames.new_empty(batch, length, length)
            for rows in bands:
                products = frames[:, rows] @ frames[:, rows.start :].mT
                cosines[:, rows, rows.start :] = products
                cosines[:, rows.stop :, rows] = products[..., band:].mT
    scale = cosines.diagonal(0, 1, 2).clamp(min=1e-24).rsqrt()
    for rows in bands:  # a second whole matrix would cost more than the products did
        cosines[:, rows].mul_(scale[:, rows, None] * scale[:, None])
    return cosines.cpu()


def _similarity(cosines: np.ndarray) -> np.ndarray:
    return (1 + cosines) / 2


def _peak_scores(cosines: np.ndarray, config: ClusteringConfig) -> np.ndarray:
    """(batch, time, time) cosines → (batch, time) scores ρ·δ."""
    batch, length, _ = cosines.shape
    rows = cosines.reshape(-1, length)
    neighbors, nearest = _nearest(rows, min(config.neighbors, length - 1))
    closeness = _similarity(nearest).sum(0) / len(nearest)
    density = np.exp(closeness if config.variant == "paper" else -closeness)
    clips = np.arange(len(rows)) // length
    by_clip = density.reshape(batch, length)

    def least_to_denser(gaps: np.ndarray, frames: np.ndarray | slice) -> np.ndarray:
        denser = by_clip[clips[frames]] > density[frames, None]
        return np.where(denser.any(1), (gaps + ~denser * np.float32(4)).min(1), gaps.max(1))

    if config.variant == "released":
        return (density * _similarity(least_to_denser(rows, slice(None)))).reshape(batch, length)
    # Most frames have a denser one among their neighbours, and need look no further.
    closest = np.where(density[clips * length + neighbors] > density, nearest, -2).max(0)
    lonely = np.flatnonzero(closest == -2)
    closest[lonely] = -least_to_denser(-rows[lonely], lonely)
    return (density * (1 - _similarity(closest))).reshape(batch, length)


def _nearest(rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """(batch · time, time) cosines → the (count, batch · time) nearest other frames and their cosines, best first."""
    cosines, row_starts = rows.reshape(-1), np.arange(0, rows.size, rows.shape[1])
    places, values = np.empty((count + 1, len(rows)), np.intp), np.empty((count + 1, len(rows)), np.float32)
    for rank in range(count + 1):
        places[rank] = rows.argmax(1) if rank else np.arange(len(rows)) % rows.shape[1]
        found = row_starts + places[rank]
        values[rank] = cosines[found]
        cosines[found] = -2
    cosines[row_starts + places] = values
    return places[1:], values[1:]


def _limits(ahead: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """`Peaks.limits`, from each frame's (max_span - 1, batch, time) similarity to those ahead, and from β·s."""
    limits = np.full((2, *ahead.shape), -np.inf, np.float32)
    for row, similarity in enumerate(ahead):
        offset = row + 1
        limits[0, row, :, :-offset] = similarity[:, :-offset] - penalties[:, offset:]
        limits[1, row, :, offset:] = similarity[:, :-offset] - penalties[:, :-offset]
        if row:
            np.minimum(limits[:, row], limits[:, row - 1], out=limits[:, row])
    return limits


def _grow_clusters(seeds: list[int], forward: list[int], backward: list[int], max_span: int) -> np.ndarray:
    """Let each free seed take the free frames within its reach, forward first."""
    free = [True] * len(seeds)
    durations = bytearray(len(seeds))
    for seed in seeds:
        if free[seed]:
            free[seed] = False
            first = last = seed
            reach = seed + forward[seed]
            while last < reach and free[last + 1]:
                last += 1
                free[last] = False
            reach = seed - backward[seed]
            while first > reach and free[first - 1] and last - first + 1 < max_span:
                first -= 1
                free[first] = False
            durations[first] = last - first + 1
    return np.array(durations.replace(b"\0", b""), np.int64)
