"""How a model with no duration predictor lays a prompt, a text and speech out in one sequence of IDs.

The IDs are those of speech, the end, the start of speech, and then the text's symbols.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from varstok_tts.text.front_end import BLANK, COMMA, FULL_STOP, MARKS, QUESTION

PROMPT_SECONDS = 4.5
"""The most that a joined layout reads of a prompt."""
STRESSES = ("", "ˈ", "ˌ")
MARKINGS = [start + stress for stress in STRESSES for start in ("", " ")]


class Spelling(NamedTuple):
    ids: np.ndarray
    places: np.ndarray
    """(units,): where in `ids` each unit is."""


@dataclass(frozen=True)
class PlainLayout:
    """The paper's: the prompt's transcript runs into the text, and its tokens into the speech."""

    codebook_size: int
    end: int
    symbols: int
    frame_rate: float

    @property
    def start_of_speech(self) -> int:
        return self.end + 1

    @property
    def first_symbol(self) -> int:
        return self.end + 2

    @property
    def vocabulary_size(self) -> int:
        return self.first_symbol + self.symbols

    def spell(self, units: np.ndarray) -> Spelling:
        """A mark for a word's start or for stress takes a position of its own. All kinds of comma are one."""
        present = units != BLANK
        present[:, 1] &= units[:, 2] != COMMA
        return Spelling(units[present].astype(np.int32) + self.first_symbol, present.sum(axis=1).cumsum() - 1)

    def fit_prompt(self, units: np.ndarray, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return units, ids

    def arrange(self, prompt_text: np.ndarray, text: np.ndarray, prompt: np.ndarray, speech: np.ndarray) -> np.ndarray:
        """The texts are spelled."""
        return np.concatenate([prompt_text, text, [self.start_of_speech], prompt, speech]).astype(np.int64)

    def describe(self, symbols: list[str]) -> dict[str, Any]:
        """For other engines."""
        return {
            "version": 1,
            "speech_ids": self.end,
            "end": self.end,
            "start_of_speech": self.start_of_speech,
            "first_symbol": self.first_symbol,
            "symbols": symbols,
        }


@dataclass(frozen=True)
class JoinedLayout(PlainLayout):
    """One ID marks where the prompt ends, both in the text and in the speech.

    So the model need not have followed the prompt to know where to begin.
    """

    @property
    def join(self) -> int:
        return self.first_symbol + BLANK

    @property
    def vocabulary_size(self) -> int:
        return self.first_symbol + len(MARKINGS) * self.symbols

    @property
    def prompt_frames(self) -> int:
        return round(PROMPT_SECONDS * self.frame_rate)

    def spell(self, units: np.ndarray) -> Spelling:
        """One position for each sound with its marks, and a comma for each pause within.

        Each end has a full stop, but for a question's last.
        """
        stop = [[BLANK, BLANK, FULL_STOP]]
        starts, stresses, sounds = np.concatenate([stop, units, stop]).T
        pauses = sounds < len(MARKS)
        markings = (starts != BLANK) + 2 * sum(
            number * (stresses == MARKS.index(stress)) for number, stress in enumerate(STRESSES) if stress
        )
        kept = ~(pauses & np.append(False, pauses[:-1]))
        symbols = np.where(pauses, COMMA, markings * self.symbols + sounds)[kept]
        symbols[[0, -1]] = FULL_STOP, QUESTION if sounds[kept][-1] == QUESTION else FULL_STOP
        return Spelling(symbols.astype(np.int32) + self.first_symbol, kept.cumsum()[1:-1] - 1)

    def fit_prompt(self, units: np.ndarray, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start of a long prompt, with the same share of its transcript."""
        ends = (ids // self.codebook_size + 1).cumsum()
        if not len(ends) or ends[-1] <= self.prompt_frames:
            return units, ids
        return units[: round(len(units) * self.prompt_frames / ends[-1])], ids[ends <= self.prompt_frames]

    def arrange(self, prompt_text: np.ndarray, text: np.ndarray, prompt: np.ndarray, speech: np.ndarray) -> np.ndarray:
        """The join takes the place of the text's first full stop."""
        join = [self.join]
        return super().arrange(prompt_text, np.append(join, text[1:]), prompt, np.append(join, speech))

    def describe(self, symbols: list[str]) -> dict[str, Any]:
        marked = [marking + symbol for marking in MARKINGS for symbol in symbols]
        return super().describe(marked) | {"version": 2, "join": self.join, "prompt_seconds": PROMPT_SECONDS}
