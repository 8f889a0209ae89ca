"""A text, whole or still arriving, to the pieces that one model can speak."""

import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import pairwise

from varstok.errors import VarstokError
from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.front_end import FrontEnd
from varstok_tts.text.language import is_english
from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.markup.directions import BadDirection
from varstok_tts.text.splitting import Piece, split_text
from varstok_tts.text.streaming import Passage, split_stream

# Punctuation for the intonation that a reader would give a piece, which is not always what was written.

LONGEST_BREATH, SHORTEST_BREATH = 16, 5
"""In words."""
_PUNCTUATION = tuple(",.?!;:—")
_ASKING = {"what", "why", "who", "whom", "whose", "which", "where", "when", "how"}
_VERBS = "am is are was were do does did have has had can could shall should will would may might must wo ca"
_AUXILIARIES = set(_VERBS.split())
_LEADING = {"and", "but", "so", "or", "then", "well", "now", "oh", "in", "to", "for", "at", "with", "by", "from", "on"}
_CLAUSE_OPENERS = {"but", "because", "although", "though", "while", "when", "where", "which", "who", "unless", "until"}
_JOINERS = {"and", "or", "so", "if", "as", "before", "after", "that"}
_SUBJECTS = {"i", "you", "he", "she", "it", "we", "they", "there", "then"}


def phrased(piece: Piece, language: str = ENGLISH) -> Piece:
    """The same words, punctuated as they should sound. A question mark is kept only where the voice should rise."""
    words = piece.text.split()
    if is_english(language):
        marked = [place + 1 for place, word in enumerate(words[:-1]) if word.endswith(_PUNCTUATION)]
        for start, end in pairwise([0, *marked, len(words)]):
            _breathe(words, start, end)
    if is_english(language) and words[-1].endswith("?") and _asks_for_more_than_yes_or_no(piece.text):
        words[-1] = words[-1][:-1] + "."
    elif piece.pause == "word" and not words[-1].endswith(_PUNCTUATION):
        words[-1] += ","
    return replace(piece, text=" ".join(words))


def _breathe(words: list[str], start: int, end: int) -> None:
    """Put commas between the clauses of a long stretch that has none."""
    if end - start <= LONGEST_BREATH:
        return
    places = [
        place
        for place in range(start + SHORTEST_BREATH, end - SHORTEST_BREATH + 1)
        if (words[place] in _CLAUSE_OPENERS or (words[place] in _JOINERS and _stem(words[place + 1]) in _SUBJECTS))
        and words[place - 1] not in _LEADING | _JOINERS | {"of"}
    ]
    if places:
        middle = min(places, key=lambda place: abs(2 * place - start - end))
        words[middle - 1] += ","
        _breathe(words, start, middle)
        _breathe(words, middle, end)


def _asks_for_more_than_yes_or_no(text: str) -> bool:
    """The last clause that opens like a question decides. A lone "what?" asks to hear something again, and rises."""
    for clause in reversed(text.rstrip("?").replace("—", ",").split(", ")):
        opening = next((stem for stem in map(_stem, clause.split()) if stem not in _LEADING), "")
        if opening in _ASKING or opening in _AUXILIARIES:
            return opening in _ASKING and " " in text
    return False


def _stem(word: str) -> str:
    return word.removesuffix("n't").partition("'")[0]


# The reader.


class UnspeakableText(VarstokError):
    """The text has no words that the model can say, or too many."""


@dataclass(frozen=True)
class TextReader:
    front_end: FrontEnd
    lexicon: Lexicon | None
    max_characters: int
    reads_punctuation: bool
    cast: Collection[str] = ()

    def pieces(self, text: str) -> list[Piece]:
        with _as_unspeakable():
            return self._for_the_model(split_text(text, *self._settings))

    def passages(self, texts: Iterable[str]) -> Iterator[Passage]:
        """As in a whole text, what the model cannot say is skipped, unless there is nothing else."""
        refusal, has_spoken, kept_the_last = None, False, False
        with _as_unspeakable():
            for passage in split_stream(texts, *self._settings):
                try:
                    pieces = self._for_the_model(passage.pieces) if passage.pieces else []
                except VarstokError as error:
                    pieces, refusal = [], error
                yield Passage(pieces, passage.previous if kept_the_last else None, passage.text)
                kept_the_last = bool(pieces) and pieces[-1].written == passage.pieces[-1].written
                has_spoken |= bool(pieces)
            if refusal and not has_spoken:
                raise refusal
        if refusal:
            warnings.warn(f"skipped a sentence: {refusal}", stacklevel=1)

    @property
    def _settings(self) -> tuple[int, Lexicon | None, str, bool, Collection[str]]:
        return self.max_characters, self.lexicon, self.front_end.language, self.front_end.as_written, self.cast

    def _for_the_model(self, pieces: list[Piece]) -> list[Piece]:
        if self.front_end.as_written:
            pieces = self._in_known_characters(pieces)
        return [phrased(piece, self.front_end.language) for piece in pieces] if self.reads_punctuation else pieces

    def _in_known_characters(self, pieces: list[Piece]) -> list[Piece]:
        """The front end warns of the characters that it skips, and refuses a text that has no others."""
        self.front_end.encode(" ".join(piece.text for piece in pieces))
        kept = []
        for piece in pieces:
            with suppress(VarstokError):
                self.front_end.encode(piece.text)
                kept.append(piece)
        return kept


@contextmanager
def _as_unspeakable() -> Iterator[None]:
    try:
        yield
    except BadDirection:
        raise
    except VarstokError as error:
        raise UnspeakableText(str(error)) from error
