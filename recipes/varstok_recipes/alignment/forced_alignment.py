"""The best path of frames through a transcript's phone states."""

from typing import NamedTuple

import numba
import numpy as np
import torch
from torch import Tensor

from varstok.errors import VarstokError
from varstok_tts.text.front_end import BLANK, PHONEME_SYMBOLS, SPECIAL_SYMBOLS, is_pause

SILENCE = 0
PHONE_STATES = 1 + 2 * (len(PHONEME_SYMBOLS) - len(SPECIAL_SYMBOLS))
PAUSE_COST = 4.0
"""What a silence between words costs beside the recognizer's scores."""


class Alignment(NamedTuple):
    """Each is (time,)."""

    states: Tensor
    owners: Tensor
    """The row of the unit being spoken; -1 in silence."""


def state_pair(sound: int) -> tuple[int, int]:
    """The states of the first and the second half of a symbol's sound."""
    first = 1 + 2 * (sound - len(SPECIAL_SYMBOLS))
    return first, first + 1


def without_pauses(units: Tensor) -> Tensor:
    """A transcript's units without its punctuation, since the audio decides where the pauses are."""
    return units[~is_pause(units)]


def fits(units: Tensor, frames: Tensor) -> bool:
    """Whether there are sounds, and a frame for each of their states."""
    return 0 < 2 * len(units) <= len(frames)


def state_chain(units: Tensor) -> Alignment:
    """(sounds, 3) units → two states for each sound, with a silence before each word and at the end."""
    chain = []
    for row, (word_start, _, sound) in enumerate(units.tolist()):
        chain += [(SILENCE, -1)] * (word_start != BLANK) + [(state, row) for state in state_pair(sound)]
    return Alignment(*torch.tensor([*chain, (SILENCE, -1)]).T)


def align(scores: Tensor, units: Tensor, pause_cost: float) -> Alignment:
    """`scores` are (time, states) log likelihoods. Silences may be passed over; no other state may."""
    if not fits(units, scores):
        raise VarstokError("its text does not fit the length of its audio")
    chain = state_chain(units)
    path = torch.from_numpy(
        _best_path(scores.float().contiguous().numpy(), chain.states.contiguous().numpy(), pause_cost)
    )
    return Alignment(chain.states[path], chain.owners[path])


# Numba's cache would write into the package's folder, and compiling takes a second.
@numba.njit(nogil=True)
def _best_path(scores: np.ndarray, chain: np.ndarray, pause_cost: float) -> np.ndarray:
    frames, nodes = len(scores), len(chain)
    advance = np.zeros((frames, nodes), np.int8)
    best = np.full(nodes, -np.inf)
    best[0], best[1] = scores[0, chain[0]], scores[0, chain[1]]
    for time in range(1, frames):
        for node in range(nodes - 1, -1, -1):
            total = best[node]
            cost = pause_cost if chain[node] == SILENCE and node < nodes - 1 else 0.0
            if node > 0 and best[node - 1] - cost > total:
                total, advance[time, node] = best[node - 1] - cost, 1
            if node > 1 and chain[node - 1] == SILENCE and best[node - 2] > total:
                total, advance[time, node] = best[node - 2], 2
            best[node] = total + scores[time, chain[node]]
    path = np.empty(frames, np.int64)
    node = nodes - 1 if best[nodes - 1] > best[nodes - 2] else nodes - 2
    for time in range(frames - 1, -1, -1):
        path[time] = node
        node -= advance[time, node]
    return path
