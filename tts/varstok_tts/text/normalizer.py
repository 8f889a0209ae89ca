"""Written English to the words that will be spoken."""

import re
from typing import NamedTuple

from varstok.errors import VarstokError
from varstok_tts.text.characters import to_latin
from varstok_tts.text.english import (
    abbreviations,
    capitals,
    codes,
    computing,
    dates,
    formulas,
    numbers,
    punctuation,
    quantities,
)
from varstok_tts.text.english.rules import FORMULA_START, KEPT, LINE_END, SHOW_LETTERS
from varstok_tts.text.lexicon import Lexicon, LexiconSource
from varstok_tts.text.markup import layout
from varstok_tts.text.markup.layout import PlainText, paragraphs, plain_paragraphs
from varstok_tts.text.traced import Traced

MAX_CHARACTERS = 1_000_000

# Each set of rules, in order, with what a paragraph must hold for it to be worth compiling and running.
_STAGES = [
    (formulas.RULES, FORMULA_START),
    (numbers.ROMAN_HEADINGS, r"(?i)^\(?[ivxlc]+\b"),
    (codes.CAPITALS, r"\d{3}"),
    (dates.VERSES, r"\d:\d"),
    (computing.INTERFACE, r"[⌘⌥⇧⌃>#+]|--|0[xX]|Cmd|Esc|-[A-Z]"),
    (capitals.LETTERS, r"[A-Z][-+A-Z]"),
    (capitals.SHOUTING, "[A-Z]{2}"),
    (computing.WEB, r"[@#/\\]|\.\w"),
    (quantities.OLD_BRITISH, r"\d ?[sd]\b"),
    (quantities.DURATIONS, r"\d[smhdwy]"),
    (
        dates.RULES,
        r"\d|\bM[-–/W]|(?i:mon|tue|thu|fri)[-–/]|\b(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun|Jan|Feb|Mar|Apr|Ju[nl]|Aug|Sep|Oct|Nov|Dec)[a-z]{0,2}\b",
    ),
    (abbreviations.RULES, ""),
    (numbers.ROMAN, r"(?i)\b[ivxlcdm]+\b"),
    (codes.RULES, r"\d"),
    (quantities.POWERS, r"\^|\d[eE]"),
    (numbers.OPERATORS, r"\d"),
    (quantities.MONEY, r"\d"),
    (quantities.UNITS, r"\d"),
    (quantities.WITHOUT_NUMBER, r"[/^]|[a-zA-Z][HWPA]|bps|(?:in|per) [mckl][mgbl]"),
    (punctuation.SYMBOLS, r"[^\w ,.;:?!'\"-]"),
    (numbers.PLAIN, r"\d"),
    (punctuation.PUNCTUATION, r"[^\w ]"),
    (capitals.WORDS, ""),
]


class LatinText(NamedTuple):
    text: Traced
    kept: list[str]  # the words that KEPT stands for
    foreign: list[str]  # the words that were left out
    accents: frozenset[int]  # the origins of each é that the lexicon has left


def normalize(text: str, lexicon: LexiconSource = None) -> str:
    """Show the words that a text will be spoken as.

    Args:
        text: Written English, which may hold numbers, abbreviations, Markdown, HTML and LaTeX.
        lexicon: A file of pronunciations, or a dictionary of its entries. A word whose phonemes it gives stays as it
            is written.

    Returns:
        The words in lower case, with the punctuation `, ; : . ? !` and a blank line between paragraphs. A capital is a
        letter that is said by its name.

    Example:
        >>> normalize("Dr. Lee knows SQL and C.", {"SQL": "sequel"})
        'doctor lee knows sequel and C.'
    """
    lexicon = Lexicon.of(lexicon)
    check_text(text)
    written = plain_paragraphs(text) if isinstance(text, PlainText) else paragraphs(text)
    spoken = (spell_out(in_latin_letters(each.text, lexicon)).text for each in written)
    return "\n\n".join(filter(None, spoken)).replace("—", ",")


def check_text(text: str) -> None:
    if not isinstance(text, str):
        raise VarstokError(f"the text is {type(text).__name__}; give a string")
    check_length(len(text))


def check_length(characters: int) -> None:
    if characters > MAX_CHARACTERS:
        raise VarstokError(f"the text is over the limit of {MAX_CHARACTERS:,} characters; split it")


def in_latin_letters(paragraph: str, lexicon: Lexicon | None) -> LatinText:
    kept = []

    def keep(word: str) -> str:
        kept.append(word.replace(" ", "\xa0"))  # so that no split falls within it
        return KEPT

    text = layout.as_words(Traced.of(paragraph.replace(LINE_END, ",")))
    text = text if any(map(str.isalnum, text.text)) else Traced.of("")
    text = lexicon.substitute(text, keep) if lexicon else text
    accents = frozenset(text.origins[accent.start()] for accent in re.finditer("[éÉ]", text.text))
    text, foreign = to_latin(text)
    return LatinText(text, kept, foreign, accents)


def spell_out(paragraph: LatinText) -> Traced:
    text, kept = paragraph.text, iter(paragraph.kept)
    breaks_off = text.text.rstrip("\"' ").endswith((",", "—", "–", "--", " -"))
    for rules, trigger in _STAGES:
        if re.search(trigger, text.text):
            text = rules.apply(text).single_spaced()
    text = Traced(text.text.translate(SHOW_LETTERS), text.origins)
    return punctuation.tidy(text, keep_last_comma=breaks_off).sub(KEPT, lambda _: next(kept, ""))
