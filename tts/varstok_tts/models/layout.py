"""How the paper's model lays a prompt, a text and speech out in one sequence of IDs.

The IDs are those of speech, EOS, the start of speech, and then the text's symbols.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from varstok_tts.text.front_end import BLANK, COMMA

NO_SPEECH = np.zeros(0, np.int64)


class Spelling(NamedTuple):
    """A text as IDs of a layout."""

    ids: np.ndarray
    places: np.ndarray
    """(units,): where in `ids` each unit is."""


@dataclass(frozen=True)
class PlainLayout:
    """The prompt's transcript runs into the text, and its tokens into the speech."""

    codebook_size: int
    eos: int
    symbols: int
    frame_rate: float

    @property
    def start_of_speech(self) -> int:
        return self.eos + 1

    @property
    def first_symbol(self) -> int:
        return self.eos + 2

    @property
    def vocabulary_size(self) -> int:
        return self.first_symbol + self.symbols

    def spell(self, units: np.ndarray) -> Spelling:
        """The IDs of (units, 3). A word boundary or a stress has a position of its own, and all commas are one ID."""
        present = units != BLANK
        present[:, 1] &= units[:, 2] != COMMA
        return Spelling(units[present].astype(np.int32) + self.first_symbol, present.sum(axis=1).cumsum() - 1)

    def arrange(
        self, prompt_text: np.ndarray, text: np.ndarray, prompt: np.ndarray, speech: np.ndarray = NO_SPEECH
    ) -> np.ndarray:
        """One sequence of the two texts, as `spell` gives them, and their tokens."""
        return np.concatenate([prompt_text, text, [self.start_of_speech], prompt, speech]).astype(np.int64)

    def describe(self, symbols: list[str]) -> dict[str, Any]:
        """What another engine must know to build such sequences."""
        return {
            "version": 1,
            "speech_ids": self.eos,
            "end": self.eos,
            "start_of_speech": self.start_of_speech,
            "first_symbol": self.first_symbol,
            "symbols": symbols,
        }
