"""Choosing one token: logit filters, then a seeded draw."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from varstok_tts.config import Sampling

COLDEST = 1e-6


@dataclass
class Progress:
    ids: list[int] = field(default_factory=list)
    frames: int = 0


LogitFilter = Callable[[np.ndarray, Progress], None]
"""Edits (K·S_max + 1,) logits in place. The last is that of EOS."""


@dataclass(frozen=True)
class NoEarlyEos:
    """Forbids EOS before `frames`, since the text cannot have been spoken sooner."""

    frames: int

    def __call__(self, logits: np.ndarray, progress: Progress) -> None:
        if progress.frames < max(1, self.frames):
            logits[-1] = -math.inf


@dataclass(frozen=True)
class ForcedEos:
    """Ends speech that has lasted `frames`."""

    frames: int

    def __call__(self, logits: np.ndarray, progress: Progress) -> None:
        if progress.frames >= self.frames:
            logits[:-1] = -math.inf
            logits[-1] = 0


@dataclass(frozen=True)
class NoLoop:
    """Breaks a short cycle of tokens that has gone on for `tokens` tokens."""

    tokens: int = 40
    longest_cycle: int = 8

    def __call__(self, logits: np.ndarray, progress: Progress) -> None:
        recent = progress.ids[-self.tokens :]
        if len(recent) == self.tokens:
            for cycle in range(1, self.longest_cycle + 1):
                if recent[-1] == recent[-1 - cycle] and recent[cycle:] == recent[:-cycle]:
                    logits[recent[-cycle]] = -math.inf


def kept_tokens(sampling: Sampling, choices: int) -> int:
    """How many of the likeliest tokens a draw is among."""
    return 1 if sampling.temperature == 0 else min(sampling.top_k or choices, choices)


def draw(logits: np.ndarray, sampling: Sampling, random: np.random.Generator) -> int:
    """Draw a token by top-k, then temperature, then top-p (Holtzman et al., 2020)."""
    kept = kept_tokens(sampling, len(logits))
    # The k-th best of some groups' maxima is no higher than the k-th best of all, and far quicker to find.
    groups = min(4 * kept, len(logits))
    maxima = logits[: len(logits) // groups * groups].reshape(-1, groups).max(axis=0)
    maxima.partition(-kept)
    (ids,) = (logits >= maxima[-kept]).nonzero()
    scores = np.negative(logits[ids], dtype=np.float64)
    order = scores.argsort(kind="stable")[:kept]
    totals = np.exp((scores[order[0]] - scores[order]) / max(sampling.temperature, COLDEST)).cumsum()
    nucleus = totals[totals.searchsorted(sampling.top_p * totals[-1]) if sampling.top_p < 1 else -1]
    return int(ids[order[totals.searchsorted(random.random() * nucleus)]])
