"""Aligning with the recognizer, also in a language whose phonemes it does not know.

The recognizer then only describes each frame. What each of the language's own states sounds like in those terms is
learned from the corpus by Viterbi training, as in an HMM with tied posteriors.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.nn import functional

from varstok_recipes.alignment.forced_alignment import (
    PAUSE_COST,
    PHONE_STATES,
    SILENCE,
    Alignment,
    align,
    fits,
    state_pair,
    without_pauses,
)
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached
from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.front_end import FrontEnd, PhonemeFrontEnd
from varstok_tts.text.symbols import PHONEME_SYMBOLS, SPECIAL_SYMBOLS

TRAINING_CLIPS = 400
PASSES = 4
PRIOR_FRAMES = 5.0
"""Each state counts this many frames of its first guess, so that a rare one stays near it."""
DOUBT = 0.2
"""The share of the first guess that is left open to any sound."""


class PhoneMap:
    """From the recognizer's states to those of a front end. This one is for English, where they are the same.

    `heard` is always the recognizer's (time, PHONE_STATES) log probabilities.
    """

    worst_fit = 3.0
    """The nats a frame by which an alignment may fall short of the likeliest states. Tuned on swapped transcripts."""

    @staticmethod
    @torch.no_grad()
    def of(
        front_end: FrontEnd, utterances: Sequence[Utterance], units: Cached, hear: Callable[[Utterance], Tensor]
    ) -> "PhoneMap":
        """The map for a corpus, which any other language learns from a sample of its transcribed clips."""
        assert isinstance(front_end, PhonemeFrontEnd)
        if front_end.language == ENGLISH and front_end.symbols == PHONEME_SYMBOLS:
            return PhoneMap()
        transcribed = [each for each in utterances if each.id in units.records]
        sample = transcribed[:: len(transcribed) // TRAINING_CLIPS + 1]
        clips = [(hear(each), without_pauses(units.records[each.id]["units"])) for each in sample]
        return _LearnedMap(front_end, clips)

    def align(self, heard: Tensor, sounds: Tensor) -> Alignment:
        return align(self._scores(heard), sounds, PAUSE_COST)

    def matches(self, heard: Tensor, states: Tensor) -> bool:
        """Whether the transcript that gave these (time,) aligned states is what the clip says."""
        scores = self._scores(heard)
        return bool((scores.amax(dim=1) - scores.gather(1, states[:, None])[:, 0]).mean() < self.worst_fit)

    def as_heard(self, states: Tensor) -> Tensor:
        """(time,) aligned states → (time, PHONE_STATES) probabilities of the recognizer's states."""
        return functional.one_hot(states, PHONE_STATES).float()

    def _scores(self, heard: Tensor) -> Tensor:
        return heard


class _LearnedMap(PhoneMap):
    worst_fit = 2.0

    def __init__(self, front_end: PhonemeFrontEnd, clips: Sequence[tuple[Tensor, Tensor]]) -> None:
        """Each clip is what was heard, and its transcript's sounds. A phoneme starts as its nearest English one."""
        clips = [(heard, sounds) for heard, sounds in clips if fits(sounds, heard)]
        chances = torch.cat([torch.zeros(0, PHONE_STATES), *(heard.exp() for heard, _ in clips)])
        self._usual = functional.normalize(chances.sum(dim=0) + 1, p=1, dim=0)
        nearest = front_end.nearest_in(PHONEME_SYMBOLS)[len(SPECIAL_SYMBOLS) :]
        states = torch.tensor([SILENCE, *(state for sound in nearest for state in state_pair(sound))])
        self._means = guess = super().as_heard(states).lerp(self._usual, DOUBT)
        """(states, PHONE_STATES): the recognizer's mean probabilities in the frames of each state."""
        for _ in range(PASSES if clips else 0):
            states = torch.cat([self.align(*clip).states for clip in clips])
            self._means = functional.normalize((PRIOR_FRAMES * guess).index_add_(0, states, chances), p=1)

    def as_heard(self, states: Tensor) -> Tensor:
        return self._means[states]

    def _scores(self, heard: Tensor) -> Tensor:
        return (heard.exp() @ (self._means / self._usual).T).log()
