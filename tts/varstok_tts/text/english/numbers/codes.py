"""Digits that name something and count nothing: telephone numbers, serial numbers and versions."""

import re

from varstok_tts.text.english.numbers.words import digits, number
from varstok_tts.text.english.rules import Match, Rules, spell

RULES = Rules()

_START = r"(?<![\w.,$–-])"
_DIGIT_BY_DIGIT = {
    "international number": r"(?<![\w+])\+\d{1,3}(?:[ .-]?\(\d{1,4}\))?(?:[ .-]?\d){7,12}(?!\d)",
    "American number": _START + r"(?:1[ .-])?(?:\(\d{3}\) ?|\d{3}[ .-])\d{3}[ .-]\d{4}(?![\w-])",
    "British number": _START + r"0\d{2,4} \d{3,4} ?\d{3,4}(?!\d)",
    "card number": _START + r"\d{4}(?: \d{4}){3}(?!\d)",
    "serial number": _START + r"(?=[\d-]{9})\d+(?:-\d+){2,8}(?!\d)",
    "local number, unless it is a round range": _START + r"(?!\d\d0-\d\d[05]0)\d{3}-\d{4}(?![\w-])",
    "emergency number": r"(?i)(?:(?<=call )|(?<=dial )|(?<=called ))(?:911|999|112|411)\b",
    "ZIP code": _START + r"\d{5}-\d{4}(?!\d)|(?<=\b[A-Z]{2} )\d{5}(?=\.?$|[.,]\D)",
    "named code": r"(?i)(?:(?<=zip )|(?<=code )|(?<=pin )|(?<=code is )|(?<=pin is ))\d{4,9}\b",
}


@RULES.on(r"(\.?)(\d{25,})")
def _too_long_to_name(match: Match) -> str:
    return f" {'point ' if match[1] else ''}{digits(match[2])} "


def _groups(match: Match) -> str:
    """Each group digit by digit, with a pause between groups."""
    groups = ["eight hundred" if group == "800" else digits(group) for group in re.findall(r"\d+", match[0])]
    return f" {'plus ' if match[0][0] == '+' else ''}{', '.join(groups)} "


for _pattern in _DIGIT_BY_DIGIT.values():
    RULES.replace(_pattern, _groups)


@RULES.on(r"(?<![\d/])(?:24/7(?:/365)?|9/11|50/50|20/20)(?![\d/])")
@RULES.on(_START + r"\d{1,2}(?:-\d{1,2}){2,3}(?!\d)")
def _set_phrase(match: Match) -> str:
    """24/7, or a 4-4-2 formation."""
    return re.sub("[/-]", " ", match[0])


RULES.replace(r"\b401\(?[kK]\b\)?", f"four oh one {spell('k')}")
RULES.replace(r"\b[vV](?=\d+\.\d)", "version ")


@RULES.on(r"(?<![\d.])\d{1,4}(?:\.\d{1,4}){2,8}(?!\d)")
def _version_or_address(match: Match) -> str:
    parts = match[0].split(".")
    return " dot ".join(map(digits, parts)) if len(parts) == 4 else " point ".join(map(number, parts))
