"""Written English to the words that will be spoken."""

import re

from varstok.errors import VarstokError
from varstok_tts.text.characters import clean, to_latin
from varstok_tts.text.english import abbreviations, capitals, marks, web
from varstok_tts.text.english.numbers import codes, dates, money, operators, plain, roman, units
from varstok_tts.text.english.rules import KEPT, SHOW_LETTERS
from varstok_tts.text.layout import paragraphs
from varstok_tts.text.lexicon import Lexicon

MAX_CHARACTERS = 1_000_000

# Each set of rules, in order, with what a paragraph must hold for it to be worth compiling and running.
_STAGES = [
    (capitals.SHOUTING, "[A-Z]{2}"),
    (web.RULES, r"[@#/\\]|\.\w"),
    (dates.RULES, r"\d|\b(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun|Jan|Feb|Mar|Apr|Ju[nl]|Aug|Sep|Oct|Nov|Dec)[a-z]{0,2}\b"),
    (abbreviations.RULES, ""),
    (roman.RULES, r"(?i)\b[ivxlcdm]+\b"),
    (codes.RULES, r"\d"),
    (operators.RULES, r"\d"),
    (money.RULES, r"\d"),
    (units.RULES, r"\d"),
    (marks.SYMBOLS, r"[^\w ,.;:?!'\"-]"),
    (plain.RULES, r"\d"),
    (marks.PUNCTUATION, r"[^\w ]"),
    (capitals.WORDS, ""),
]


def normalize(text: str, lexicon: Lexicon | None = None) -> str:
    """The words in lower case, with the marks `, ; : . ? !` and a blank line between paragraphs.

    A capital is a letter said by its name. A word whose phonemes `lexicon` gives stays as it is written.
    """
    check_text(text)
    spoken = (_read_paragraph(each, lexicon) for each in paragraphs(clean(text)) if any(map(str.isalnum, each)))
    return "\n\n".join(filter(None, spoken))


def check_text(text: str) -> None:
    if not isinstance(text, str):
        raise VarstokError(f"the text is {type(text).__name__}; give a string")
    if len(text) > MAX_CHARACTERS:
        raise VarstokError(f"the text is over the limit of {MAX_CHARACTERS:,} characters; split it")


def _read_paragraph(text: str, lexicon: Lexicon | None) -> str:
    kept = []

    def keep(word: str) -> str:
        kept.append(word.replace(" ", "\xa0"))  # so that no split falls within it
        return KEPT

    text = to_latin(lexicon.substitute(text, keep) if lexicon else text)
    for rules, trigger in _STAGES:
        if re.search(trigger, text):
            text = " ".join(rules.apply(text).split())
    words = iter(kept)
    return re.sub(KEPT, lambda _: next(words), marks.tidy(text.translate(SHOW_LETTERS)))
