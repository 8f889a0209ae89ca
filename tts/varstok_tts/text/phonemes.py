"""Normalised English to phonemes."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from varstok_tts.text.homographs.choice import choose_readings
from varstok_tts.text.lexicon import Lexicon, Phonemes
from varstok_tts.text.sounds import espeak
from varstok_tts.text.sounds.loanwords import loanwords_in
from varstok_tts.text.sounds.noises import noises_in
from varstok_tts.text.sounds.word_ends import word_ends
from varstok_tts.text.symbols import COMMA_KINDS, PAUSES, VOWEL_LETTERS, split_stress

_CLAUSE = re.compile(r"(.*?)([,.?!;:()\[\]—–]|(?<=\s)-+\s|\Z)", re.DOTALL)
_PART = re.compile("[^-]+")


class Sound(NamedTuple):
    symbol: str  # a stress mark is a prefix of its vowel
    word: int  # its place in `text.split()`
    opens_group: bool  # espeak's groups are mostly words, and are what a model is told of


def sounds_of(text: str, lexicon: Lexicon | None = None) -> list[Sound]:
    """The sounds of `normalize`'s output. A capital on its own is the letter's name.

    A pause is a group of its own, one of `PAUSES`, and never comes first or twice running.
    """
    starts = [word.start() for word in re.finditer(r"\S+", text)]
    sounds: list[Sound] = []
    for symbol, place, opens_group in _placed_symbols(text, lexicon):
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


def _placed_symbols(text: str, lexicon: Lexicon | None) -> Iterator[tuple[str, int, bool]]:
    """Each symbol, the place of its word in the text, and whether it opens a group."""
    start = 0
    readings = {place: reading.symbols for place, reading in choose_readings(text).items()}
    readings |= noises_in(text) | loanwords_in(text)
    for plain, written, given in lexicon.split_at_phonemes(text) if lexicon else [(text, "", [])]:
        end = start + len(plain)
        for clause in _CLAUSE.finditer(text, start, end):
            words = list(_words(text, *clause.span(1), readings))
            for first in range(0, len(words), espeak.MAX_WORDS):
                is_last = not clause[2] and first + espeak.MAX_WORDS >= len(words)
                yield from _read(words[first : first + espeak.MAX_WORDS], readings, given if is_last else [])
            if clause[2]:
                yield clause[2] if clause[2] in PAUSES else ",", clause.start(2), True
        yield from _share_out(given, [end + word.start() for word in re.finditer(r"\S+", written)])
        start = end + len(written)


def _words(text: str, start: int, end: int, readings: dict[int, list[str]]) -> Iterator[re.Match[str]]:
    """A compound is taken apart if one of its parts needs a reading of its own."""
    for word in espeak.WORD.finditer(text, start, end):
        parts = list(_PART.finditer(text, *word.span()))
        yield from parts if any(part.start() in readings for part in parts) else [word]


def _read(
    words: list[re.Match[str]], readings: dict[int, list[str]], following: Phonemes
) -> Iterator[tuple[str, int, bool]]:
    spelled = [word[0] for word in words]
    if following:
        # A stand-in for the lexicon's word gives "the" and "a" before it the form they have in context.
        spelled.append("apple" if split_stress(following[0][0])[1][0] in VOWEL_LETTERS else "table")
    groups = espeak.read(spelled)
    symbols = [(symbol, not index) for group in groups for index, symbol in enumerate(group)]
    ends = word_ends(spelled, groups)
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
