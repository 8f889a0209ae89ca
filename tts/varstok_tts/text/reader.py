"""A text, whole or still arriving, to the pieces that one model can speak."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from varstok.errors import VarstokError
from varstok_tts.text.front_end import FrontEnd
from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.markup.pauses import BadPause
from varstok_tts.text.phrasing import phrased
from varstok_tts.text.splitting import Piece, split_text
from varstok_tts.text.streaming import Passage, split_stream


class UnspeakableText(VarstokError):
    """The text has no words that the model can say, or too many."""


@dataclass(frozen=True)
class TextReader:
    front_end: FrontEnd
    lexicon: Lexicon | None
    max_characters: int
    reads_punctuation: bool

    def pieces(self, text: str) -> list[Piece]:
        with _as_unspeakable():
            return self._for_the_model(split_text(text, self.max_characters, self.lexicon, self.front_end.english))

    def passages(self, texts: Iterable[str]) -> Iterator[Passage]:
        """As in a whole text, what the model cannot say is skipped, unless there is nothing else."""
        refusal, has_spoken, kept_the_last = None, False, False
        with _as_unspeakable():
            for passage in split_stream(texts, self.max_characters, self.lexicon, self.front_end.english):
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

    def _for_the_model(self, pieces: list[Piece]) -> list[Piece]:
        if not self.front_end.english:
            pieces = self._in_known_characters(pieces)
        return [phrased(piece) for piece in pieces] if self.reads_punctuation else pieces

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
    except BadPause:
        raise
    except VarstokError as error:
        raise UnspeakableText(str(error)) from error
