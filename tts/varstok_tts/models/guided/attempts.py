"""Sampling again where the model has lost its place in the text, which its guided attention shows (`aids.attempts`)."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from varstok_tts.config import Sampling
from varstok_tts.models.base import Seeds

# These were tuned. Steps are in phonemes, from one token to the next, and attention wavers by one at a boundary.
LONGEST_STEP, LONGEST_STEP_BACK = 2, 1
LONGEST_SOUND_SECONDS, LONGEST_PAUSE_SECONDS = 0.6, 1.0
WARMING, WARMEST = 0.15, 1.0
REWOUND_TOKENS = 10
"""An error's cause lies before it, so each new attempt starts this much further back."""
TYPICAL_SOUND_SECONDS = 0.08
AUDIBLE_ERRORS = 8
"""In phonemes: about two words."""

Ids = tuple[int, ...]


@dataclass(frozen=True)
class Attempt:
    """The tokens that were sampled for a text, with the `alignment_errors` at each."""

    ids: Ids
    token_errors: np.ndarray

    @property
    def errors(self) -> float:
        return float(self.token_errors.sum())

    def before_error(self, attempts_made: int) -> Ids:
        return self.ids[: max(0, int(self.token_errors.nonzero()[0][0]) - attempts_made * REWOUND_TOKENS)]


Sample = Callable[[dict[int, Ids], Sampling, Seeds], list[Attempt]]
"""Makes an attempt for each row that it is given, going on from that row's tokens."""


def best_attempts(sample: Sample, most: int, sampling: Sampling, seeds: Seeds) -> list[Attempt]:
    """For each seed's row, the first of `most` attempts that has no alignment error, or else that with the fewest."""
    best: dict[int, Attempt] = {}
    pending: dict[int, Ids] = dict.fromkeys(range(len(seeds)), ())
    greedy = not sampling.temperature or sampling.top_k == 1  # every attempt would be the same
    for number in range(1 if greedy else most):
        own_seeds = [(*seeds[row], number) if number else seeds[row] for row in pending]
        warmer = sampling.replace(temperature=_temperature(sampling.temperature, number))
        for row, attempt in zip(pending, sample(pending, warmer, own_seeds), strict=True):
            if row not in best or attempt.errors < best[row].errors:
                best[row] = attempt
        pending = {row: attempt.before_error(number + 1) for row, attempt in best.items() if attempt.errors}
        if not pending:
            break
    if any(attempt.errors > AUDIBLE_ERRORS for attempt in best.values()):
        remedy = "a higher temperature or top-k" if greedy else "another seed or prompt"
        warnings.warn(f"the model lost its place, so words may be missing or repeated; try {remedy}", stacklevel=1)
    return list(best.values())


def _temperature(first: float, number: int) -> float:
    """A cold model stays in a pause or a long phoneme, so each new attempt is warmer."""
    return max(first, min(first + number * WARMING, WARMEST))


def alignment_errors(places: np.ndarray, seconds: np.ndarray, pauses: np.ndarray) -> np.ndarray:
    """How many phonemes were skipped, repeated, dwelt on or left unsaid at each token.

    `places` and `seconds` are each token's place in the text and its length. `pauses` is true at the text's pauses.
    """
    padded = np.concatenate([[0], places, places[-1:]])
    places = np.sort([padded[:-2], padded[1:-1], padded[2:]], axis=0)[1]  # a glance of one token does no harm
    steps = np.diff(places, prepend=0)
    errors = (np.maximum(0, steps - LONGEST_STEP) + np.maximum(0, -steps - LONGEST_STEP_BACK)).astype(float)
    limits = np.where(pauses, LONGEST_PAUSE_SECONDS, LONGEST_SOUND_SECONDS)
    for place in np.flatnonzero((excess := np.bincount(places, seconds, len(pauses)) - limits) > 0):
        errors[np.argmax(places == place)] += excess[place] / TYPICAL_SOUND_SECONDS
    errors[-1] += max(0, len(pauses) - 2 - places[-1])
    return errors
