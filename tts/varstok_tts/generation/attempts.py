"""Another take where a model has lost its place in the text, which its guided attention shows."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
import torch

from varstok_tts.config import Sampling
from varstok_tts.generation.loop import generate
from varstok_tts.models.base import Plan, Request, SpeechModel
from varstok_tts.models.valle import Valle
from varstok_tts.text.front_end import COMMA, FULL_STOP

# In sounds, from one token to the next. Attention wavers by one at a boundary.
LONGEST_STEP, LONGEST_STEP_BACK = 2, 1
LONGEST_SOUND_SECONDS, LONGEST_PAUSE_SECONDS = 0.6, 1.0
TYPICAL_SOUND_SECONDS = 0.08
AUDIBLE_ERRORS = 8
"""In sounds: about two words."""
WARMING, WARMEST = 0.15, 1.0
REWOUND_TOKENS = 10
"""A fault's cause lies before it, so each new take starts this much further back."""


@dataclass(frozen=True)
class Attempt:
    ids: tuple[int, ...]
    faults: np.ndarray
    """From `find_faults`."""

    @property
    def errors(self) -> float:
        return float(self.faults.sum())

    def before_fault(self, attempt: int) -> tuple[int, ...]:
        return self.ids[: max(0, int(self.faults.nonzero()[0][0]) - attempt * REWOUND_TOKENS)]


def generate_best(
    model: SpeechModel,
    requests: Sequence[Request],
    sampling: Sampling,
    seeds: Sequence[Sequence[int]],
    on_plans: Callable[[list[Plan]], None] | None = None,
) -> Iterator[list[int | None]]:
    """As `generate`. A model that has several takes gives its first with no fault, or else the least damaged."""
    if isinstance(model, Valle) and model.config.aids.attempts > 1:
        return _best_attempts(model, requests, sampling, seeds)
    return generate(model, requests, sampling, seeds, on_plans)


def _best_attempts(
    model: Valle, requests: Sequence[Request], sampling: Sampling, seeds: Sequence[Sequence[int]]
) -> Iterator[list[int | None]]:
    best: dict[int, Attempt] = {}
    pending = dict(enumerate(requests))
    greedy = not sampling.temperature or sampling.top_k == 1  # every take would be the same
    for attempt in range(1 if greedy else model.config.aids.attempts):
        own_seeds = [(*seeds[row], attempt) if attempt else seeds[row] for row in pending]
        warmer = sampling.replace(temperature=_temperature(sampling.temperature, attempt))
        steps = list(generate(model, list(pending.values()), warmer, own_seeds))
        for column, (row, request) in enumerate(pending.items()):
            made = (token for step in steps if (token := step[column]) is not None)
            take = review(model, replace(request, said=(*request.said, *made)))
            if row not in best or take.errors < best[row].errors:
                best[row] = take
        pending = {
            row: replace(requests[row], said=take.before_fault(attempt + 1))
            for row, take in best.items()
            if take.errors
        }
        if not pending:
            break
    if any(take.errors > AUDIBLE_ERRORS for take in best.values()):
        remedy = "a higher temperature or top-k" if greedy else "another seed or prompt"
        warnings.warn(f"the model lost its place, so words may be missing or repeated; try {remedy}", stacklevel=1)
    yield from map(list, zip_longest(*(take.ids for take in best.values())))


def _temperature(first: float, attempt: int) -> float:
    """A cold model stays in a pause or a long sound, so each new take is warmer."""
    return max(first, min(first + attempt * WARMING, WARMEST))


@torch.inference_mode()
def review(model: Valle, request: Request) -> Attempt:
    """Follow the last guided layer's attention through what the request has `said`."""
    layout, sequence = model.layout, model.sequence(request)
    text = layout.spell(request.units.numpy(force=True)).ids
    stop = int((sequence == layout.start_of_speech).nonzero())
    here, ahead = model.read(sequence[None].to(model.device))[1][-1][0, :, -len(request.said) :].float().cpu()
    # The start of speech is what the second head sees after the text's last stop.
    places = (here[:, stop - len(text) : stop] + ahead[:, stop - len(text) + 1 : stop + 1]).argmax(dim=1).numpy()
    seconds = (np.array(request.said) // layout.codebook_size + 1) / layout.frame_rate
    return Attempt(request.said, find_faults(places, seconds, np.isin(text - layout.first_symbol, [COMMA, FULL_STOP])))


def find_faults(places: np.ndarray, seconds: np.ndarray, pauses: np.ndarray) -> np.ndarray:
    """How many sounds were skipped, repeated, dwelt on or left unsaid at each token.

    `places` and `seconds` are each token's place in the text and its length. `pauses` marks the text's.
    """
    padded = np.concatenate([[0], places, places[-1:]])
    places = np.sort([padded[:-2], padded[1:-1], padded[2:]], axis=0)[1]  # a glance of one token does no harm
    steps = np.diff(places, prepend=0)
    faults = (np.maximum(0, steps - LONGEST_STEP) + np.maximum(0, -steps - LONGEST_STEP_BACK)).astype(float)
    limits = np.where(pauses, LONGEST_PAUSE_SECONDS, LONGEST_SOUND_SECONDS)
    for place in np.flatnonzero((excess := np.bincount(places, seconds, len(pauses)) - limits) > 0):
        faults[np.argmax(places == place)] += excess[place] / TYPICAL_SOUND_SECONDS
    faults[-1] += max(0, len(pauses) - 2 - places[-1])
    return faults
