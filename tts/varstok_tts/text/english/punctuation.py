"""Symbols that are spoken, and punctuation reduced to what is heard."""

import re
from itertools import pairwise

from varstok_tts.text.english.rules import KEPT, Match, Rules, after, any_of, spell, table
from varstok_tts.text.traced import Traced

SYMBOLS = Rules()
PUNCTUATION = Rules()

_ALWAYS = table("""
    & and, % percent, ° degrees, × times, ÷ divided by, ± plus or minus, +/- plus or minus, ≈ approximately, ∞ infinity
    ≠ is not equal to, != is not equal to, ≤ less than or equal to, <= less than or equal to, √ the square root of
    ≥ greater than or equal to, >= greater than or equal to, § section, §§ sections, ¶ paragraph, © copyright
    ^2 squared, ^3 cubed, € euros, £ pounds, ¥ yen, ¢ cents, ♯ sharp
""")
# These are also drawn as ornaments, so they are spoken only next to a word.
_BETWEEN_WORDS = table("+ plus, ++ plus plus, = equals, == equals, @ at, → to, -> to, => to, $ dollars")

SYMBOLS.replace(r"\b([A-Z]) ?& ?([A-Z])s\b", lambda match: f"{spell(match[1])} and {spell(match[2])}'s")
SYMBOLS.replace(r"(?<![A-Za-z])([A-Za-z]{1,2})&([A-Za-z])\b", lambda match: f"{spell(match[1])} and {spell(match[2])}")
SYMBOLS.replace(r"\b(?:mc|ax|by)(?=\^)", lambda match: spell(match[0]))
SYMBOLS.replace(r"\b([A-G])#", r"\1 sharp")
SYMBOLS.replace(r"(?<=[a-z])\(s\)", "s")
SYMBOLS.replace(r"(?i)\b(he|his|him|yes|either)/(?=(?:she|her|hers|no)\b)", r"\1 or ")
SYMBOLS.replace(r"(?<=\^[23]) ?/ ?(?=\d)", " over ")
SYMBOLS.replace(any_of(_ALWAYS), lambda match: f" {_ALWAYS[match[0]]} ")
SYMBOLS.replace(r"(?<=\w) {0,2}\^ {0,2}(?=\w)", " to the power of ")
SYMBOLS.replace(
    r"(?<![-+=@$>])" + any_of(_BETWEEN_WORDS) + r"(?![-+=@$>])", lambda match: f" {_BETWEEN_WORDS[match[0]]} "
)
SYMBOLS.replace(r"(?<=\b\w)(?<!<\w(?=>))(?!<\w>)([<>])(?=[^\W\d_]\b)", r" \1 ")
SYMBOLS.replace(
    r"(?<=\w) {1,2}([<>]) {1,2}(?=\w)", lambda match: " less than " if match[1] == "<" else " greater than "
)

PUNCTUATION.replace(rf"(?<![\wＡ-Ｚ{KEPT}])'|'(?!\w)", "")
PUNCTUATION.replace(r"(?<=\w)–(?=\w)", " ")
PUNCTUATION.replace(r"--+|–|(?<= )-(?= )", "—")
PUNCTUATION.replace(r"[()\[\]{}|•·]|(?<= )/(?= )", ",")


@PUNCTUATION.on(r"\.(?: ?\.)+")
def _ellipsis(match: Match) -> str:
    return "," if after(match, r" *(?:[a-z]|I\b)") else "."


PUNCTUATION.replace(r"(?<=[a-z\d])\.(?=[a-z])", " dot ")

_WORD = rf"(?:([a-z]{{1,3}})-(?=\1))*[A-Za-z{KEPT}]+(?:'[a-z]+)*(?:(?<=[a-z]{{2}})-[a-z]{{2,}}(?:'[a-z]+)*)*"


def breaks_off(text: str) -> bool:
    return text.rstrip("\"' ").endswith((",", "—", "–", "--", " -"))


def tidy(text: Traced, keep_last_comma: bool, pattern: str = _WORD) -> Traced:
    """Words parted by one space, with at most the one strongest mark after each."""
    words = list(re.finditer(pattern, text.text))
    if not words:
        return Traced.of("")
    edits = [(0, words[0].start(), "")]
    for word, following in pairwise(words):
        edits.append((word.end(), following.start(), _strongest(text.text[word.end() : following.start()]) + " "))
    last = _strongest(text.text[words[-1].end() :])
    return text.edited([*edits, (words[-1].end(), len(text.text), last if keep_last_comma else last.rstrip(",—"))])


def _strongest(gap: str) -> str:
    return next((mark for mark in "?!.;:—," if mark in gap), "")
