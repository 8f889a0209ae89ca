"""A user's text to normalised pieces, each short enough to be spoken in one go."""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple

from varstok.errors import VarstokError
from varstok_tts.text.english.rules import FORMULA_END, FORMULA_START, KEPT, LINE_END
from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.language import refuse_script, warn_of_language, warn_of_script
from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.markup import layout
from varstok_tts.text.markup.layout import Paragraph, PlainText, paragraphs, plain_paragraphs
from varstok_tts.text.markup.pauses import check_pauses
from varstok_tts.text.normalizer import as_it_is_written, check_text, for_phonemes, spell_out
from varstok_tts.text.traced import Traced

Pause = Literal["paragraph", "sentence", "clause", "word"]

_SENTENCE_END = re.compile(r"(?<=[.?!।؟۔።]) +|(?<=[。？！])(?![。？！」』”]) *")
_NO_OWN_MARKS = str.maketrans("", "", FORMULA_START + FORMULA_END + LINE_END + layout.SENTENCE_END)
_CLAUSE_PUNCTUATION = ",;:—，、；：،"
_CONJUNCTION = re.compile(r" (?:and|but|or|nor|so|yet|because|although|though|while|when|where|which|who|if|unless) ")
_LINK = re.compile(r" (?:that|as|than|until|after|before|since|with|without|from|for|in|into|on|at|by|to) ")
_LEANS_FORWARD = re.compile(r"\b(?:a|an|the|of|to|in|on|at|and|or|my|his|its|our|your|their|mister|doctor|[A-Z])$")


@dataclass(frozen=True)
class Piece:
    text: str
    pause: Pause  # the boundary after the piece
    written: str = ""  # the user's own spelling, without markup; empty if an earlier piece began the same word
    silence_before: float = 0.0  # seconds that the text asks for; only the first piece has any
    silence_after: float | None = None  # seconds that the text asks for, in place of the boundary's own pause


class NoWords(VarstokError):
    """The text is not blank, but has nothing to say, as "..." or an emoji."""


class Reading(NamedTuple):
    """A text's pieces before anything is refused or warned of."""

    pieces: list[Piece]
    silences: dict[int, float]  # seconds, by the number of pieces before them
    readable: str  # the text in letters that the language has
    foreign: list[str]  # the words that it leaves out


def split_text(
    text: str,
    max_characters: int = 200,
    lexicon: Lexicon | None = None,
    language: str = ENGLISH,
    as_written: bool = False,
    english: bool = True,
) -> list[Piece]:
    """One piece for each sentence, or several for one that is longer than `max_characters`.

    A pause that the text asks for also ends a piece. With `as_written`, the words stay as they are, in any script.
    """
    check_text(text)
    if not text.strip():
        raise VarstokError("the text is empty; give some words to speak")
    pieces, silences, readable, foreign = read_pieces(
        text, max_characters, lexicon, language, as_written or not english
    )
    if any(word[0].isalpha() for word in foreign) and KEPT not in readable and not any(map(str.isalpha, readable)):
        refuse_script(foreign, language)
    warn_of_script(foreign)
    warn_of_language(readable, language)
    if not pieces:
        raise NoWords("the text has no words; give some words to speak")
    check_pauses([*silences.values()])
    return pieces


def read_pieces(text: str, max_characters: int, lexicon: Lexicon | None, language: str, as_written: bool) -> Reading:
    written = plain_paragraphs(text) if isinstance(text, PlainText) else paragraphs(text)
    read = [(as_it_is_written if as_written else spell_out)(each.text, lexicon, language) for each in written]
    spoken = [each.words for each in read]
    if language == ENGLISH and not as_written:
        spoken = [for_phonemes(words, each.text, lexicon) for words, each in zip(spoken, written, strict=True)]
    pieces: list[Piece] = []
    silences: dict[int, float] = {}
    for paragraph, words in zip(written, spoken, strict=True):
        for part in _pieces_and_silences(paragraph, words, max_characters):
            if isinstance(part, Piece):
                pieces.append(part)
            else:
                silences[len(pieces)] = silences.get(len(pieces), 0) + part
    pieces = [replace(piece, silence_after=silences.get(count)) for count, piece in enumerate(pieces, 1)]
    if pieces:
        pieces[0] = replace(pieces[0], silence_before=silences.get(0, 0.0))
    foreign = [word for each in read for word in each.foreign]
    return Reading(pieces, silences, " ".join(each.readable for each in read), foreign)


def _pieces_and_silences(paragraph: Paragraph, spoken: Traced, limit: int) -> Iterator[Piece | float]:
    text = spoken.text
    word_starts = [word.start() for word in re.finditer(r"(?<!\S)\S", text)]
    origins = [spoken.origins[start] for start in word_starts]
    word_starts.append(len(text))
    silences = [(word_starts[bisect_left(origins, place)], seconds) for place, seconds in paragraph.pauses.items()]
    sentence_ends = {end.end() for end in _SENTENCE_END.finditer(text)}
    spans: list[tuple[int, int, Pause]] = []
    for start, end in pairwise(sorted({0, len(text), *sentence_ends, *(place for place, _ in silences)})):
        for first, last in _even_spans(text[start:end].rstrip(), limit):
            words = text[start + first : start + last].rstrip()
            ends_sentence = end in sentence_ends and not text[start + last : end].strip()
            if any(map(str.isalnum, words)):
                pause: Pause = "sentence" if ends_sentence else "clause" if words[-1] in _CLAUSE_PUNCTUATION else "word"
                spans.append((start + first, start + first + len(words), pause))
    cuts = [0, *(_written_start(paragraph.text, spoken.origins[start]) for start, _, _ in spans[1:]), None]
    silences.reverse()
    for index, (start, end, pause) in enumerate(spans):
        while silences and silences[-1][0] <= start:
            yield silences.pop()[1]
        written = paragraph.text[cuts[index] : cuts[index + 1]].translate(_NO_OWN_MARKS).strip()
        yield Piece(
            text[start:end].translate(_NO_OWN_MARKS), "paragraph" if index == len(spans) - 1 else pause, written
        )
    yield from (seconds for _, seconds in silences)


def _written_start(text: str, place: int) -> int:
    """Back to the start of the word, with the quotes and brackets that open it."""
    word = re.search(r"(?<= )[^ .?!,;:—。、，？！；：]*$", text[max(0, place - 12) : place])
    return place - len(word[0]) if word else place


def _even_spans(sentence: str, limit: int) -> Iterator[tuple[int, int]]:
    start = 0
    while (remaining := len(sentence) - start) > limit:
        even = remaining / math.ceil(remaining / limit)
        ends = range(start + max(1, limit // 8), start + min(limit, remaining - max(1, limit // 8)) + 1)
        _, end = min((_cost(sentence, end) + abs(end - start - even) / limit, end) for end in ends)
        yield start, end
        start = end + (sentence[end] == " ")
    yield start, len(sentence)


def _cost(sentence: str, end: int) -> float:
    """How much a cut before `sentence[end]` is heard, on a scale where missing the even length by the limit is 1."""
    mark = sentence[end - 1]
    if mark in _CLAUSE_PUNCTUATION and (sentence[end] == " " or not mark.isascii()):
        return 0 if mark in ";:" or _CONJUNCTION.match(sentence, end) else 0.15
    if sentence[end] != " ":
        return 10
    if _LEANS_FORWARD.search(sentence, max(0, end - 6), end):
        return 2
    return 1 if _CONJUNCTION.match(sentence, end) else 1.15 if _LINK.match(sentence, end) else 1.4
