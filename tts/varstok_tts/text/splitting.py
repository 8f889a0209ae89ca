"""A user's text to normalised pieces, each short enough to be spoken in one go."""

import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple

from varstok.errors import VarstokError
from varstok_tts.text.english.rules import FORMULA_END, FORMULA_START, LINE_END, SENTENCE_END
from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.language import check_script, warn_of_language, warn_of_skipped
from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.markup.directions import BadDirection, Silence, Take, check_pauses
from varstok_tts.text.markup.layout import Paragraph, paragraphs
from varstok_tts.text.normalizer import as_it_is_written, check_text, spell_out
from varstok_tts.text.traced import Traced

Pause = Literal["paragraph", "sentence", "clause", "word"]
EVEN_PIECES = 3  # at most this many, at the end of a long sentence

_SENTENCE_END = re.compile(r"(?<=[.?!।؟۔።]) +|(?<=[。？！])(?![。？！」』”]) *")
_NO_OWN_MARKS = str.maketrans("", "", FORMULA_START + FORMULA_END + LINE_END + SENTENCE_END)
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
    speaker: str | None = None  # a name of the cast, or None for the main voice
    take: int = 1  # which reading of its sentence the text asks for

    @property
    def ends_sentence(self) -> bool:
        return self.pause in ("sentence", "paragraph")


class NoWords(VarstokError):
    """The text is not blank, but has nothing to say, as "..." or an emoji."""


class Reading(NamedTuple):
    """A text's pieces before anything is refused or warned of."""

    pieces: list[Piece]
    silences: dict[int, float]  # seconds, by the number of pieces before them
    readable: str  # the text in letters that the language has
    skipped: list[str]  # the words, signs and doubtful citation marks that were left out
    loose_take: bool  # whether a take comes after the last sentence


def split_text(
    text: str,
    max_characters: int = 200,
    lexicon: Lexicon | None = None,
    language: str = ENGLISH,
    as_written: bool = False,
    cast: Collection[str] = (),
) -> list[Piece]:
    """One piece for each sentence, or several for one that is longer than `max_characters`.

    A pause that the text asks for also ends a piece, and so does a change of speaker among the names of `cast`. With
    `as_written`, the words stay as they are, in any script.
    """
    check_text(text)
    if not text.strip():
        raise VarstokError("the text is empty; give some words to speak")
    reading = read_pieces(text, max_characters, lexicon, language, as_written, cast)
    check_script(reading.readable, reading.skipped, language)
    warn_of_skipped(reading.skipped)
    warn_of_language(reading.readable, language)
    if not reading.pieces:
        raise NoWords("the text has no words; give some words to speak")
    check_ending(reading)
    check_pauses([*reading.silences.values()])
    return reading.pieces


def check_ending(reading: Reading) -> None:
    if reading.loose_take:
        raise BadDirection("no sentence follows the last [take:N]; put it before the sentence to be read again")


def read_pieces(
    text: str, max_characters: int, lexicon: Lexicon | None, language: str, as_written: bool, cast: Collection[str]
) -> Reading:
    pieces: list[Piece] = []
    silences: dict[int, float] = {}
    readable, skipped = [], []
    take = None
    for paragraph in paragraphs(text, cast):
        if as_written:
            spoken = as_it_is_written(paragraph, lexicon, language)
        else:
            spoken = spell_out(paragraph, lexicon, language, for_phonemes=True)
        readable.append(spoken.readable)
        skipped += spoken.foreign + paragraph.citations
        for part in _parts(paragraph, spoken.words, max_characters):
            if isinstance(part, Silence):
                silences[len(pieces)] = silences.get(len(pieces), 0) + part.seconds
            elif isinstance(part, Take):
                take = part.number
            else:
                pieces.append(replace(part, take=take) if take else part)
                take = None if part.ends_sentence else take
    pieces = [replace(piece, silence_after=silences.get(count)) for count, piece in enumerate(pieces, 1)]
    if pieces:
        pieces[0] = replace(pieces[0], silence_before=silences.get(0, 0.0))
    return Reading(pieces, silences, " ".join(readable), skipped, take is not None)


def _parts(paragraph: Paragraph, spoken: Traced, limit: int) -> Iterator[Piece | Silence | Take]:
    """A paragraph's pieces, each after the directions that it follows."""
    text = spoken.text
    word_starts = [word.start() for word in re.finditer(r"(?<!\S)\S", text)]
    origins = [spoken.origins[start] for start in word_starts]
    word_starts.append(len(text))

    def word_at(written_place: int) -> int:
        return word_starts[bisect_left(origins, written_place)]

    sentence_ends = {end.end() for end in _SENTENCE_END.finditer(text)}
    sentences = sorted({0, len(text), *sentence_ends})
    speakers = {word_at(place) if place else 0: name for place, name in paragraph.speakers.items()}
    turns = [0, *(place for (_, one), (place, other) in pairwise(speakers.items()) if one != other)]
    directions: list[tuple[int, Silence | Take]] = []
    directions += [(word_at(place), Silence(seconds)) for place, seconds in paragraph.pauses.items()]
    directions += [(_last_of(sentences, word_at(place)), Take(number)) for place, number in paragraph.takes.items()]
    spans: list[tuple[int, int, Pause]] = []
    for start, end in pairwise(sorted({*sentences, *turns, *(place for place, _ in directions)})):
        for first, last in _spans(text[start:end].rstrip(), limit):
            words = text[start + first : start + last].rstrip()
            ends_sentence = end in sentence_ends and not text[start + last : end].strip()
            if any(map(str.isalnum, words)):
                pause: Pause = "sentence" if ends_sentence else "clause" if words[-1] in _CLAUSE_PUNCTUATION else "word"
                spans.append((start + first, start + first + len(words), pause))
    cuts = [0, *(_written_start(paragraph.text, spoken.origins[start]) for start, _, _ in spans[1:]), None]
    directions.sort(key=lambda each: -each[0])
    for index, (start, end, pause) in enumerate(spans):
        while directions and directions[-1][0] <= start:
            yield directions.pop()[1]
        yield Piece(
            text[start:end].translate(_NO_OWN_MARKS),
            "paragraph" if index == len(spans) - 1 else pause,
            paragraph.text[cuts[index] : cuts[index + 1]].translate(_NO_OWN_MARKS).strip(),
            speaker=speakers[_last_of(turns, start)],
        )
    yield from (direction for _, direction in directions)


def _last_of(places: list[int], place: int) -> int:
    return places[bisect_right(places, place) - 1]


def _written_start(text: str, place: int) -> int:
    """Back to the start of the word, with the quotes and brackets that open it."""
    word = re.search(r"(?<= )[^ .?!,;:—。、，？！；：]*$", text[max(0, place - 12) : place])
    return place - len(word[0]) if word else place


def _spans(sentence: str, limit: int) -> Iterator[tuple[int, int]]:
    """Even parts. Far from the end they do not depend on it, so that a text that is arriving need not wait for it."""
    start = 0
    while (remaining := len(sentence) - start) > limit:
        even = 0.9 * limit if remaining > EVEN_PIECES * limit else remaining / math.ceil(remaining / limit)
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
