"""The numbers that no other rule has read."""

import re

from varstok_tts.text.english.numbers.words import NUMBER, in_pairs, number, ordinal, plural
from varstok_tts.text.english.rules import Match, Rules, after, before, spell

RULES = Rules()

_LABEL = r"(?i:\b(?:room|flight|route|highway|suite|apartment|gate|boeing|interstate|extension|bus|model|error)) "
_STREET = r"[A-Z]?(?: [A-Za-z\d]+){1,3} (?i:street|avenue|road|drive|lane|boulevard)\b"
_PLURAL_NOUN = r" (?:people|men|women|children|feet|(?!was|has|does|this|as|is|its|his)[a-z]+[^su\W]s)\b"

# Next to a digit, as in I-95 and 12A, these are not the pronoun and the article.
RULES.replace(r"(?<![A-Za-z])(?:[AI]-?|[ai])(?=\d)|(?<=\d)[AIai]\b", lambda match: f" {spell(match[0])}")
RULES.replace(r"(?<=\d):(?=\d)", " to ")
RULES.replace(r"(?<=\d) ?/ ?(?=\d)", lambda match: " out of " if after(match, r"100\b") else " over ")
RULES.replace(r"(?<![\d.,])([1-9]\d{2})'?s\b", lambda match: plural(in_pairs(match[1])))


@RULES.on(r"(?i)(?<!\d)(\d{1,3}(?:,\d{3}){1,4}|\d{1,12})(?:st|nd|rd|th)(s?)\b")
def _ordinal(match: Match) -> str:
    return f" {ordinal(match[1].replace(',', ''))}{match[2]}"


@RULES.on(NUMBER)
def _number(match: Match) -> str:
    written = match[0]
    words = in_pairs(written) if re.fullmatch(r"[1-9]\d{2,3}", written) and _is_name(match) else number(written)
    return f" {words}" + ("" if after(match, r"'s\b") else " ")


def _is_name(match: Match) -> bool:
    """Whether three or four digits are a year or a label, and not a count."""
    if before(match, _LABEL + r"|\b[A-Z]{1,3}-?|[Ff]light [A-Z]{2} ") or after(match, _STREET + r"|p\b"):
        return True
    if not 1000 < int(match[0]) < 2100 or before(match, r"(?:minus|number|page) +"):
        return False
    is_dated = before(match, r"(?i:\b(?:in|the|since|year|his|her|its|their|by|until)) ")
    return is_dated or 1950 < int(match[0]) < 2040 or not after(match, _PLURAL_NOUN)
