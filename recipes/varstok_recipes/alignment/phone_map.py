"""Aligning a language whose phonemes the recognizer does not know.

The recognizer then only describes each frame. What each of the language's own states sounds like in those terms is
learned from the corpus by Viterbi training, as in a tied-posterior HMM (Rottland and Rigoll, 2000).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from varstok_recipes.alignment.forced_alignment import PAUSE_COST, PHONE_STATES, SILENCE, align, fits, state_pair
from varstok_tts.text.front_end import PHONEME_SYMBOLS, SPECIAL_SYMBOLS
from varstok_tts.text.symbols import SymbolTable

TRAINING_CLIPS = 400
PASSES = 4
PRIOR_FRAMES = 5.0
"""Each state counts this many frames of its first guess, so that a rare one stays near it."""
DOUBT = 0.2
"""The share of the first guess that is left open to any sound."""


@dataclass(frozen=True)
class PhoneMap:
    """From the recognizer's states to those of a symbol table. With no `weights`, the two are the same."""

    weights: Tensor | None = None
    """(states, PHONE_STATES): the recognizer's mean probabilities in the frames of each state."""
    usual: Tensor | None = None
    """(PHONE_STATES,): its mean probabilities in all frames."""

    @classmethod
    def learn(cls, symbols: Sequence[str], clips: Iterable[tuple[Tensor, Tensor]]) -> "PhoneMap":
        """Each clip is the recognizer's (time, PHONE_STATES) log probabilities, and its (sounds, 3) units."""
        usable = [(heard, sounds) for heard, sounds in clips if fits(sounds, heard)]
        chances = torch.cat([torch.ones(1, PHONE_STATES) / PHONE_STATES, *(heard.exp() for heard, _ in usable)])
        usual = chances.mean(dim=0)
        guess = torch.lerp(_nearest_states(symbols), usual, DOUBT)
        learned = cls(guess, usual)
        for _ in range(PASSES if usable else 0):
            states = torch.cat([align(learned.scores(heard), sounds, PAUSE_COST).states for heard, sounds in usable])
            counts = (PRIOR_FRAMES * guess).index_add_(0, states, chances[1:])
            learned = cls(functional.normalize(counts, p=1), usual)
        return learned

    def scores(self, heard: Tensor) -> Tensor:
        """The recognizer's (time, PHONE_STATES) log probabilities → (time, states) scores for `align`."""
        if self.weights is None or self.usual is None:
            return heard
        return (heard.exp() @ (self.weights / self.usual).T).log()

    def as_heard(self, states: Tensor) -> Tensor:
        """(time,) aligned states → the (time, PHONE_STATES) probabilities that an encoder is told."""
        return functional.one_hot(states, PHONE_STATES).float() if self.weights is None else self.weights[states]


def _nearest_states(symbols: Sequence[str]) -> Tensor:
    """(states, PHONE_STATES): a phoneme starts as its first English sound does, and ends as its last does."""
    english, nearest = SymbolTable(PHONEME_SYMBOLS), [SILENCE]
    for symbol in symbols[len(SPECIAL_SYMBOLS) :]:
        sounds = english.ids([symbol]) or english.ids(["ə"])
        nearest += [state_pair(sounds[0])[0], state_pair(sounds[-1])[1]]
    return functional.one_hot(torch.tensor(nearest), PHONE_STATES).float()
