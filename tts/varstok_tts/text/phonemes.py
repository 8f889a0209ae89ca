"""Normalized text to phonemes, and the word that each belongs to."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from difflib import SequenceMatcher
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from varstok_tts.text import espeak
from varstok_tts.text.english.sounds import loanwords_in, noises_in
from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.homographs.choice import choose_readings
from varstok_tts.text.ipa import Phonemes, parse_ipa
from varstok_tts.text.language import is_english
from varstok_tts.text.lexicon import Lexicon, s_ending
from varstok_tts.text.symbols import COMMA_KINDS, PAUSES, VOWEL_LETTERS, split_stress

# Where each word ends among the symbols of a clause, found by comparing them with the word said alone.

_WITHIN_GROUP = 1.5  # the cost of an end where espeak has none, in differing symbols
_LENGTH_SLACK = 3
_BEAM = 4.0


def word_ends(words: list[str], groups: list[list[str]], language: str = ENGLISH) -> list[int]:
    """For each word, the number of symbols up to its end. `groups` is `espeak.read(words)`."""
    alone = [_alone(word, language) for word in words]
    group_ends = [0, *accumulate(map(len, groups))]
    if sum(count for _, count in alone) == len(groups):
        return [group_ends[index] for index in accumulate(count for _, count in alone)]
    heard = _outline(groups)
    paths: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}
    for index, (expected, _) in enumerate(alone):
        longer: dict[int, tuple[float, list[int]]] = {}
        for start, (cost, ends) in paths.items():
            slack = 0 if heard.startswith(expected, start) and start + len(expected) in group_ends else _LENGTH_SLACK
            lengths = range(max(min(1, len(expected)), len(expected) - slack), len(expected) + slack + 1)
            for length in [len(heard)] if index == len(words) - 1 else lengths:
                end = min(start + length, len(heard))
                total = cost + _difference(expected, heard[start:end]) + _WITHIN_GROUP * (end not in group_ends)
                if end not in longer or total < longer[end][0]:
                    longer[end] = (total, [*ends, end])
        least = min(cost for cost, _ in longer.values())
        paths = {end: path for end, path in longer.items() if path[0] <= least + _BEAM}
    return paths[len(heard)][1]


@lru_cache(8192)
def _alone(word: str, language: str) -> tuple[str, int]:
    groups = espeak.read([word], language)
    return _outline(groups), len(groups)


def _outline(groups: list[list[str]]) -> str:
    """A letter for each symbol. Vowels change with context, so they are all alike."""
    letters = (split_stress(symbol)[1][:1] for group in groups for symbol in group)
    return "".join("a" if letter in VOWEL_LETTERS else letter for letter in letters).replace("ɾ", "t")


@lru_cache(16384)
def _difference(one: str, other: str) -> float:
    return (len(one) + len(other)) * (1 - SequenceMatcher(None, one, other).ratio())


# The sounds of a text, clause by clause.

_CLAUSE = re.compile(r"(.*?)([?!;()\[\]—–]|(?<!\d)[,.:]|[,.:](?!\d)|(?<=\s)-+\s|\Z)", re.DOTALL)
_GIVEN = re.compile(r"/([^/\s]+)/('s\b)?")
_PART = re.compile("[^-]+")


class Sound(NamedTuple):
    symbol: str  # a stress mark is a prefix of its vowel
    word: int  # its place in `text.split()`
    opens_group: bool  # espeak's groups are mostly words, and are what a model is told of


def sounds_of(text: str, lexicon: Lexicon | None = None, language: str = ENGLISH) -> list[Sound]:
    """The sounds of `normalize`'s output. A capital on its own is the letter's name.

    A pause is a group of its own, one of `PAUSES`, and never comes first or twice running.
    """
    return _numbered(text, _placed_symbols(text, lexicon, language))


def sounds_of_ipa(text: str, language: str) -> list[Sound]:
    """The sounds of a transcript that is written in IPA. A dot within a word parts syllables, and is no pause."""

    def placed() -> Iterator[tuple[str, int, bool]]:
        for part in re.finditer(r"(?P<word>(?:[^\s,.?!;:—…\"“”«»¡¿/\[\]|‖]|[.:](?=\w))+)|[,.?!;:—…|‖]", text):
            if not part["word"]:
                yield part[0] if part[0] in PAUSES else ",", part.start(), True
            elif any(map(str.isalpha, part[0])):
                yield from _share_out(parse_ipa(part[0], language, stressed=False), [part.start()])

    return _numbered(text, placed())


def _numbered(text: str, placed: Iterator[tuple[str, int, bool]]) -> list[Sound]:
    starts = [word.start() for word in re.finditer(r"\S+", text)]
    sounds: list[Sound] = []
    for symbol, place, opens_group in placed:
        sound = Sound(symbol, bisect_right(starts, place) - 1, opens_group)
        if symbol not in PAUSES or (sounds and sounds[-1].symbol not in PAUSES):
            sounds.append(sound)
        elif sounds and sounds[-1].symbol in (",", *COMMA_KINDS):
            sounds[-1] = sound
    return sounds


def phonemize(text: str, lexicon: Lexicon | None = None) -> Phonemes:
    """The symbols of `sounds_of`, in their groups."""
    groups: Phonemes = []
    for sound in sounds_of(text, lexicon):
        if sound.opens_group:
            groups.append([])
        groups[-1].append(sound.symbol)
    return groups


def _placed_symbols(text: str, lexicon: Lexicon | None, language: str) -> Iterator[tuple[str, int, bool]]:
    """Each symbol, the place of its word in the text, and whether it opens a group."""
    start = 0
    readings: dict[int, list[str]] = {}
    if language == ENGLISH:  # these are written in its sounds, which other accents lack
        readings = {place: reading.symbols for place, reading in choose_readings(text).items()}
        readings |= noises_in(text) | loanwords_in(text)
    for plain, written, given in _split_at_phonemes(text, lexicon, language):
        end = start + len(plain)
        for clause in _CLAUSE.finditer(text, start, end):
            words = list(_words(text, *clause.span(1), readings, language))
            for first in range(0, len(words), espeak.MAX_WORDS):
                is_last = not clause[2] and first + espeak.MAX_WORDS >= len(words)
                yield from _read(words[first : first + espeak.MAX_WORDS], readings, given if is_last else [], language)
            if clause[2]:
                yield clause[2] if clause[2] in PAUSES else ",", clause.start(2), True
        yield from _share_out(given, [end + word.start() for word in re.finditer(r"\S+", written)])
        start = end + len(written)


def _split_at_phonemes(text: str, lexicon: Lexicon | None, language: str) -> Iterator[tuple[str, str, Phonemes]]:
    """As `Lexicon.split_at_phonemes`, and at each word that is written as its /IPA/ too."""
    done = 0
    for word in [*_GIVEN.finditer(text), None]:
        plain = text[done : word.start() if word else None]
        *parts, (rest, _, _) = lexicon.split_at_phonemes(plain) if lexicon else [(plain, "", [])]
        yield from parts
        if word:
            sounds, done = parse_ipa(word[1], language, stressed=False)[0], word.end()
            yield rest, word[0], [sounds + (s_ending(sounds[-1]) if word[2] else [])]
    yield rest, "", []


def _words(text: str, start: int, end: int, readings: dict[int, list[str]], language: str) -> Iterator[re.Match[str]]:
    """A compound is taken apart if one of its parts needs a reading of its own."""
    for word in (espeak.WORD if is_english(language) else espeak.ANY_WORD).finditer(text, start, end):
        parts = list(_PART.finditer(text, *word.span()))
        yield from parts if any(part.start() in readings for part in parts) else [word]


def _read(
    words: list[re.Match[str]], readings: dict[int, list[str]], following: Phonemes, language: str
) -> Iterator[tuple[str, int, bool]]:
    spelled = [word[0] for word in words]
    if following:
        # A stand-in for the lexicon's word gives a word such as "the" before it the form that it has in context.
        spelled.append("apple" if split_stress(following[0][0])[1][0] in VOWEL_LETTERS else "table")
    groups = espeak.read(spelled, language)
    symbols = [(symbol, not index) for group in groups for index, symbol in enumerate(group)]
    ends = word_ends(spelled, groups, language)
    for word, start, end in zip(words, [0, *ends], ends, strict=False):
        heard = symbols[start:end]
        if reading := readings.get(word.start()):
            heard = [(symbol, not index) for index, symbol in enumerate(reading)]
        yield from ((symbol, word.start(), opens_group) for symbol, opens_group in heard)


def _share_out(given: Phonemes, places: list[int]) -> Iterator[tuple[str, int, bool]]:
    """A phrase's words take a group each, or else equal shares of the symbols."""
    symbols = [(symbol, number, not index) for number, group in enumerate(given) for index, symbol in enumerate(group)]
    for index, (symbol, number, opens_group) in enumerate(symbols):
        yield symbol, places[number if len(given) == len(places) else index * len(places) // len(symbols)], opens_group
