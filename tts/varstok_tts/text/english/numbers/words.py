"""Digits to American English words."""

import re
from functools import lru_cache

NUMBER = (
    r"(?:(?:\d{1,3}(?:,\d{3}){1,6}|\d{1,2}(?:,\d\d){1,3},\d{3}|\d{1,24})(?!\d)(?:\.\d{1,24})?|(?<![\w.])\.\d{1,24})"
)


@lru_cache(4096)
def _words(value: int, kind: str) -> str:
    from num2words import num2words

    return re.sub(r",? and |, |-", " ", num2words(value, to=kind))


def cardinal(value: int | str) -> str:
    return _words(int(value), "cardinal")


def ordinal(value: int | str) -> str:
    return _words(int(value), "ordinal")


def digits(written: str) -> str:
    return " ".join(cardinal(digit) for digit in written if digit.isdigit())


def number(written: str) -> str:
    """Anything that matches `NUMBER`."""
    whole, _, decimals = written.replace(",", "").partition(".")
    is_code = whole.startswith("0") or (len(whole) > 9 and "," not in written and not whole.endswith("000"))
    words = digits(whole) if is_code or not whole else cardinal(whole)
    return f"{words} point {digits(decimals)}".strip() if decimals else words


def two_digits(written: str) -> str:
    """Minutes, or the end of a year: "05" is "oh five"."""
    return f"oh {cardinal(written)}" if written[0] == "0" else cardinal(written)


def in_pairs(written: str) -> str:
    """Three or four digits as years, rooms and house numbers are read: "nineteen oh five"."""
    head, tail = written[:-2], written[-2:]
    if tail == "00" or (len(written) == 4 and written[1:3] == "00"):
        return cardinal(written) if written[1:3] == "00" else f"{cardinal(head)} hundred"
    return f"{cardinal(head)} {two_digits(tail)}"


def fraction(top: int, bottom: int) -> str:
    if bottom == 2:
        return f"{cardinal(top)} {'half' if top == 1 else 'halves'}"
    part = "quarter" if bottom == 4 else ordinal(bottom).removeprefix("one ")
    return f"{cardinal(top)} {part}{'' if top == 1 else 's'}"


def plural(words: str) -> str:
    return f"{words[:-1]}ies" if words.endswith("y") else f"{words}es" if words.endswith("x") else f"{words}s"
