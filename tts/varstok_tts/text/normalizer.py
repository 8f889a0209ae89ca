"""Written text to the words that will be spoken."""

import re
import unicodedata
from typing import NamedTuple

from varstok.errors import VarstokError
from varstok_tts.text import espeak, multilingual
from varstok_tts.text.characters import ALPHABETS, MARKS, clean, to_latin, transliterated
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
    say_as,
)
from varstok_tts.text.english.rules import FORMULA_START, KEPT, LINE_END, SENTENCE_END, SHOW_LETTERS
from varstok_tts.text.english.sounds import with_final_accents
from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.homographs.readings import with_telling_spellings
from varstok_tts.text.ipa import parse_ipa
from varstok_tts.text.language import check_language, is_english, script_of, scripts_of
from varstok_tts.text.lexicon import Lexicon, LexiconSource
from varstok_tts.text.markup import emoji
from varstok_tts.text.markup.directions import BadDirection, Pronunciation
from varstok_tts.text.markup.layout import Paragraph, paragraphs
from varstok_tts.text.traced import Traced

MAX_CHARACTERS = 1_000_000

# Each set of rules, in order, with what a paragraph must hold for it to be worth compiling and running.
_STAGES = [
    (formulas.RULES, FORMULA_START),
    (numbers.PRODUCTS, r"\*"),
    (numbers.ROMAN_HEADINGS, r"(?i)^\(?[ivxlc]+\b"),
    (quantities.DECIMAL_COMMAS, r"\d,\d\d?(?!\d)"),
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


class Spoken(NamedTuple):
    words: Traced
    readable: str  # the paragraph as the rules got it, but with other alphabets still as they were
    foreign: list[str]  # the words and signs that were left out


def normalize(text: str, lexicon: LexiconSource = None, language: str = ENGLISH) -> str:
    """Show the words that a text will be spoken as.

    Args:
        text: Written text, which may hold numbers, abbreviations, Markdown, HTML and LaTeX.
        lexicon: A file of pronunciations, or a dictionary of its entries. A word whose phonemes it gives stays as it
            is written.
        language: An espeak code, such as "nl".

    Returns:
        The words in lower case, with the punctuation `, ; : . ? !` and a blank line between paragraphs. In English, a
        capital is a letter that is said by its name. Other languages keep their capitals, and the digits that espeak
        reads.

    Example:
        >>> normalize("Dr. Lee knows SQL and C.", {"SQL": "sequel"})
        'doctor lee knows sequel and C.'
    """
    language = check_language(language)
    lexicon = Lexicon.of(lexicon, language)
    check_text(text)
    spoken = (spell_out(each, lexicon, language).words.text for each in paragraphs(text))
    return "\n\n".join(filter(None, spoken)).replace("—", ",")


def check_text(text: str) -> None:
    if not isinstance(text, str):
        raise VarstokError(f"the text is {type(text).__name__}; give a string")
    check_length(len(text))


def check_length(characters: int) -> None:
    if characters > MAX_CHARACTERS:
        raise VarstokError(f"the text is over the limit of {MAX_CHARACTERS:,} characters; split it")


def spell_out(paragraph: Paragraph, lexicon: Lexicon | None, language: str, for_phonemes: bool = False) -> Spoken:
    """With `for_phonemes`, spellings that tell how a word is said are kept, and one given in place is its /IPA/."""
    kept: dict[int, str] = {}  # words that the rules must not touch, by their origin

    def keep(words: str, origin: int) -> str:
        kept[origin] = words
        return KEPT

    text = Traced.of(paragraph.text.replace(LINE_END, ","))
    edits = []
    for (start, end), how in paragraph.pronunciations.items():
        words, is_final = _as_asked(paragraph.text[start:end], how, language, for_phonemes)
        edits.append((start, end, keep(words, start) if is_final else words))
    text = text.edited(edits)
    text = emoji.as_words(text) if is_english(language) else emoji.unread(text).sub(SENTENCE_END, ".")
    text = text if kept or any(map(str.isalnum, text.text)) else Traced.of("")
    text = lexicon.substitute(text, keep) if lexicon else text
    accents = frozenset(text.origins[accent.start()] for accent in re.finditer("[éÉ]", text.text))
    if is_english(language):
        readable, foreign = to_latin(text)
        spoken, signs = _in_english(readable if readable.text.isascii() else readable.sub(ALPHABETS, transliterated))
        foreign += signs
    else:
        readable, foreign = _in_own_scripts(text, language)
        spoken = multilingual.spell_out(readable, language)
        foreign += [sign for sign in multilingual.SIGNS if sign in spoken.text and not espeak.read([sign], language)]
    waiting = (kept[origin] for origin in sorted(kept))
    spoken = spoken.sub(KEPT, lambda _: next(waiting, ""))
    if for_phonemes and language == ENGLISH:
        spoken = with_final_accents(with_telling_spellings(spoken, paragraph.text), accents)
    return Spoken(spoken, readable.text, foreign)


def as_it_is_written(paragraph: Paragraph, lexicon: Lexicon | None, language: str) -> Spoken:
    """For a model that reads letters. One whose language is English may have been trained on any."""
    asked = paragraph.pronunciations.items()
    text = Traced.of(paragraph.text).edited(
        (start, end, _as_asked(paragraph.text[start:end], how, language, False)[0]) for (start, end), how in asked
    )
    words = (lexicon or Lexicon()).substitute(emoji.unread(text), lambda word, _: word)
    return Spoken(words if is_english(language) else multilingual.spell_numbers(words, language), "", [])


def _as_asked(written: str, how: Pronunciation, language: str, as_ipa: bool) -> tuple[str, bool]:
    """What takes the place of some words, and whether it is past the rules."""
    if how.kind == "alias":
        return clean(how.value), False
    if how.kind == "ipa":
        try:
            words = parse_ipa(how.value, language)
        except VarstokError as error:
            raise BadDirection(f"in the pronunciation of {written[:40]!r}, {error}") from None
        return " ".join(f"/{''.join(symbols)}/" for symbols in words) if as_ipa else written, True
    kind = how.kind.removeprefix("say-as ")
    if not is_english(language):
        return multilingual.spoken_as(kind, written, language), False
    if said := say_as.spoken_as(kind, written):
        return said, True
    return say_as.date_in_words(written, how.value) if kind == "date" else written, False


def _in_english(text: Traced) -> tuple[Traced, list[str]]:
    """The words, and the signs of mathematics or money that no rule has read."""
    breaks_off = punctuation.breaks_off(text.text)
    for rules, trigger in _STAGES:
        if re.search(trigger, text.text):
            text = rules.apply(text).single_spaced()
    text = Traced(text.text.translate(SHOW_LETTERS), text.origins)
    signs = [sign for sign in re.findall("[^ -~←-⇿⟰-⟿]", text.text) if unicodedata.category(sign) in ("Sc", "Sm")]
    return punctuation.tidy(text, keep_last_comma=breaks_off), signs


def _in_own_scripts(text: Traced, language: str) -> tuple[Traced, list[str]]:
    """The text without the words that espeak cannot read in this language, and those words."""
    foreign = {each for each in set(text.text) if each.isalpha() and script_of(each) not in scripts_of(language)}
    if not foreign:
        return text, []
    letters = "".join(sorted(foreign))
    word = f"[{letters}][{letters}{MARKS}]*"
    return text.sub(word, " "), re.findall(word, text.text)
