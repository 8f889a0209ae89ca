"""SSML's `<say-as>`, which tells what kind of thing some words are."""

import re

from varstok_tts.text.english.dates import MONTHS
from varstok_tts.text.english.numbers import NUMBER, digits, fraction, number, ordinal, roman_value
from varstok_tts.text.english.rules import table

SPELLED = ("characters", "character", "spell-out", "verbatim", "letters")
_SIGNS = table("@ at, . dot, - dash, _ underscore, / slash, + plus, # hash, & and, * star, % percent, = equals")


def spoken_as(kind: str, written: str) -> str | None:
    """The words, or None where the usual rules read it. So they do for a kind that is not known, as SSML asks."""
    if kind in SPELLED:
        return " ".join(filter(None, map(_character, written))) or None
    if kind in ("digits", "number_digit", "telephone") and not re.search(r"[^\W\d]", written):
        groups = re.findall(r"\d+", written if kind == "telephone" else written.replace(",", ""))
        return "plus " * written.startswith("+") + ", ".join(map(digits, groups))
    value = str(roman_value(written.upper()) or written)
    if kind in ("cardinal", "number") and re.fullmatch(NUMBER, value):
        return number(f"{int(value):,}" if value.isdigit() and len(value) < 16 else value)
    if kind == "ordinal" and (whole := re.fullmatch(r"(\d{1,12})(?:st|nd|rd|th|\.)?", value.replace(",", ""))):
        return ordinal(whole[1])
    if kind == "fraction" and (parts := re.fullmatch(r"(?:(\d{1,6})\+)?(\d{1,6})/([2-9]|[1-9]\d{1,5})", written)):
        return (f"{number(parts[1])} and " if parts[1] else "") + fraction(int(parts[2]), int(parts[3]))
    return None


def _character(character: str) -> str:
    return (
        digits(character)
        if character.isdigit()
        else character.upper() * character.isalpha() or _SIGNS.get(character, "")
    )


def date_in_words(written: str, order: str) -> str:
    """A date whose fields come in an order such as "dmy", written so that the usual rules cannot mistake it."""
    letters, values = "".join(dict.fromkeys(re.findall("[dmy]", order))), re.findall(r"\d{1,4}", written)
    if len(letters) != len(values) or re.search(r"[^\W\d]", written):
        return written
    fields = dict(zip(letters, values, strict=True))
    if not (1 <= int(fields.get("m", 1)) <= 12 and 1 <= int(fields.get("d", 1)) <= 31):
        return written
    day = ordinal(fields["d"]) + "," * ("y" in fields) if "d" in fields else ""
    return " ".join(filter(None, [MONTHS[int(fields["m"]) - 1] if "m" in fields else "", day, fields.get("y")]))
