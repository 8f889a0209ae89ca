"""When each word of the user's text is spoken."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from varstok.errors import VarstokError
from varstok_tts.text.characters import clean
from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.normalizer import normalize
from varstok_tts.text.splitting import Piece

if TYPE_CHECKING:
    from varstok_tts.text.front_end import FrontEnd


@dataclass(frozen=True, slots=True)
class Timing:
    """When a piece of the text is heard.

    Attributes:
        text: A word as it was written, or a whole sentence for a model with no duration predictor.
        start, end: Seconds from the start of the audio.
        speaker: Who says it, as the cast spells the name, or None for the main voice.

    Example:
        >>> first, second = tts.speak_timed("Good morning.")[1]
        >>> first.text, first.start < second.start
        ('Good', True)
    """

    text: str
    start: float
    end: float
    speaker: str | None = None


def shifted(timing: Timing, seconds: float) -> Timing:
    return replace(timing, start=round(timing.start + seconds, 3), end=round(timing.end + seconds, 3))


class Timeline:
    """Is told where each piece fell. Words are looked for only when they are asked for, so speaking costs no more."""

    def __init__(
        self, text: str, pieces: list[Piece], front_end: "FrontEnd", lexicon: Lexicon | None, frame_seconds: float
    ) -> None:
        self._text, self._pieces, self._front_end = text, pieces, front_end
        self._lexicon, self._frame_seconds = lexicon, frame_seconds
        self.spans: dict[int, np.ndarray] = {}
        """`Decoding.spans` by the piece's number."""
        self.starts: list[float] = []
        self.ends: list[float] = []
        self._timings: list[Timing] = []
        self._done = 0

    def add_text(self, text: str) -> None:
        """Append to a text that is still arriving."""
        self._text += text
        vars(self).pop("_typography", None)

    def timings(self) -> list[Timing]:
        while self._done < len(self.starts):
            first = self._done
            if first in self.spans:
                self._done += 1
                self._add(self._words(first), self._pieces[first].speaker)
            elif (last := self._end_of_sentence(first)) < len(self.ends):
                self._done = last + 1
                written = " ".join(filter(None, (piece.written for piece in self._pieces[first : last + 1])))
                self._add([Timing(written, self.starts[first], self.ends[last])], self._pieces[first].speaker)
            else:
                break
        return list(self._timings)

    @cached_property
    def _typography(self) -> dict[str, str]:
        """Pieces have plain quotes and dots. This gives a word its own back, unless the text has it both ways."""
        words = dict.fromkeys(self._text.split())
        plain = {word: clean(word) for word in words if not word.isascii() and word.isprintable()}
        return {cleaned: word for word, cleaned in plain.items() if cleaned not in words}

    def _add(self, timings: list[Timing], speaker: str | None) -> None:
        for timing in (shifted(each, 0) for each in timings):
            if timing.text:
                typed = (self._typography.get(word, word) for word in timing.text.split())
                self._timings.append(replace(timing, text=" ".join(typed), speaker=speaker))
            elif self._timings:  # the rest of a word that was too long for one piece
                self._timings[-1] = replace(self._timings[-1], end=timing.end)

    def _end_of_sentence(self, index: int) -> int:
        """The last piece of a sentence, or of one speaker's part in it."""
        pieces, speaker = self._pieces, self._pieces[index].speaker
        while index + 1 < len(pieces) and not pieces[index].ends_sentence and pieces[index + 1].speaker == speaker:
            index += 1
        return index

    def _words(self, index: int) -> list[Timing]:
        piece, seconds = self._pieces[index], self.starts[index] + self.spans.pop(index) * self._frame_seconds
        sounded = zip(piece.text.split(), self._front_end.word_rows(piece.text, self._lexicon), strict=True)
        spoken = [(word, rows) for word, rows in sounded if rows]
        matched = match_words(piece.written, [word for word, _ in spoken], self._lexicon, self._front_end.language)
        return [
            Timing(text, float(seconds[spoken[said[0]][1][0], 0]), float(seconds[spoken[said[-1]][1][-1], 1]))
            for text, said in matched
        ]


def match_words(
    written: str, spoken: Sequence[str], lexicon: Lexicon | None = None, language: str = ENGLISH
) -> list[tuple[str, range]]:
    """Each written word, with the numbers of the spoken words that say it. One that is not said joins a neighbour.

    A word's reading on its own is matched with what was said, since the two differ only where context matters.
    """
    words = written.split() or [""]
    guesses = [(guess, number) for number, word in enumerate(words) for guess in _read_alone(word, lexicon, language)]
    owners: list[int] = []
    matcher = SequenceMatcher(None, [guess for guess, _ in guesses], [*map(_bare, spoken)], autojunk=False)
    for _, first, last, start, stop in matcher.get_opcodes():
        # Words that were not expected belong to the word before them, as "dollars" does in "$5 million".
        candidates = [number for _, number in guesses[first:last]] or owners[-1:] or [0]
        owners += [candidates[step * len(candidates) // (stop - start)] for step in range(stop - start)]
    for start, stop in _runs(owners):
        # A word that lost its sounds to the one before it, as "million" can, gets a share of them back.
        until = owners[stop] if stop < len(owners) else len(words)
        sharing = sorted({number for _, number in guesses if owners[start] <= number < until})[: stop - start]
        for step, number in enumerate(sharing):
            first = start + step * ((stop - start) // len(sharing))
            owners[first:stop] = [number] * (stop - first)
    runs = _runs(owners)
    cuts = [0, *(owners[start] for start, _ in runs[1:]), len(words)]
    return [(" ".join(words[cuts[index] : cuts[index + 1]]), range(*run)) for index, run in enumerate(runs)]


def _runs(owners: list[int]) -> list[tuple[int, int]]:
    starts = [place for place, owner in enumerate(owners) if not place or owner != owners[place - 1]]
    return list(pairwise([*starts, len(owners)]))


@lru_cache(4096)
def _read_alone(word: str, lexicon: Lexicon | None, language: str) -> tuple[str, ...]:
    if lexicon is None and re.fullmatch(r"\"?[A-Z]?[a-z']+[,;:?!\"]*", word):
        return (_bare(word),)
    try:
        return tuple(filter(None, map(_bare, normalize(word, lexicon, language).split())))
    except VarstokError:  # on its own, it looks like a pause of no known length
        return ()


def _bare(word: str) -> str:
    return "".join(filter(str.isalnum, word)).lower()
