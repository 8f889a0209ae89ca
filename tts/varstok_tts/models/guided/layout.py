"""A shorter sequence than the paper's, in which the prompt's end is shown (`aids.joined`)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from varstok.tokens import split_ids
from varstok_tts.models.layout import NO_SPEECH, PlainLayout, Spelling
from varstok_tts.text.front_end import BLANK, COMMA, FULL_STOP, QUESTION, SPECIAL_SYMBOLS

PROMPT_SECONDS = 4.5
"""The most that is used of a prompt. It is the longest that `prepare_prompt` leaves one of three seconds."""
STRESSES = ("", "ˈ", "ˌ")
PHONEME_PREFIXES = [start + stress for stress in STRESSES for start in ("", " ")]
"""Each stress, within a word and at its start. A phoneme has an ID for each."""


@dataclass(frozen=True)
class JoinedLayout(PlainLayout):
    """One ID, the join, shows where the prompt ends, both in the text and in the speech.

    So the model need not have followed the prompt to know where to begin.
    """

    @property
    def join(self) -> int:
        return self.first_symbol + BLANK

    @property
    def vocabulary_size(self) -> int:
        return self.first_symbol + len(PHONEME_PREFIXES) * self.symbols

    @property
    def prompt_frames(self) -> int:
        return round(PROMPT_SECONDS * self.frame_rate)

    def spell(self, units: np.ndarray) -> Spelling:
        """One position for each phoneme with its stress and word boundary, and a comma for each pause within.

        Each end has a full stop, but for a question's last.
        """
        stop = [[BLANK, BLANK, FULL_STOP]]
        starts, stresses, sounds = np.concatenate([stop, units, stop]).T
        pauses = sounds < len(SPECIAL_SYMBOLS)
        prefixes = (starts != BLANK) + 2 * sum(
            number * (stresses == SPECIAL_SYMBOLS.index(stress)) for number, stress in enumerate(STRESSES) if stress
        )
        kept = ~(pauses & np.append(False, pauses[:-1]))
        symbols = np.where(pauses, COMMA, prefixes * self.symbols + sounds)[kept]
        symbols[[0, -1]] = FULL_STOP, QUESTION if sounds[kept][-1] == QUESTION else FULL_STOP
        return Spelling(symbols.astype(np.int32) + self.first_symbol, kept.cumsum()[1:-1] - 1)

    def fit_prompt(self, units: np.ndarray, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start of a long prompt, with the same share of its transcript."""
        ends = split_ids(ids, self.codebook_size)[1].cumsum()
        if not len(ends) or ends[-1] <= self.prompt_frames:
            return units, ids
        return units[: round(len(units) * self.prompt_frames / ends[-1])], ids[ends <= self.prompt_frames]

    def arrange(
        self, prompt_text: np.ndarray, text: np.ndarray, prompt: np.ndarray, speech: np.ndarray = NO_SPEECH
    ) -> np.ndarray:
        """The join takes the place of the text's first full stop."""
        join = [self.join]
        return super().arrange(prompt_text, np.append(join, text[1:]), prompt, np.append(join, speech))

    def describe(self, symbols: list[str]) -> dict[str, Any]:
        prefixed = [prefix + symbol for prefix in PHONEME_PREFIXES for symbol in symbols]
        return super().describe(prefixed) | {"version": 2, "join": self.join, "prompt_seconds": PROMPT_SECONDS}
