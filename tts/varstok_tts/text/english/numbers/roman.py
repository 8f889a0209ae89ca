"""Roman numerals, where the words around them show that they are numerals."""

import re

from varstok_tts.text.english.numbers.words import cardinal, in_pairs, ordinal
from varstok_tts.text.english.rules import Match, Rules, after, before

RULES = Rules()

_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100, "D": 500, "M": 1000}
_WELL_FORMED = "M{0,3}(?:CM|CD|D?C{0,3})(?:XC|XL|L?X{0,3})(?:IX|IV|V?I{0,3})"
_COUNTED = (
    "chapter|part|act|scene|book|volume|section|article|title|appendix|canto|psalm|war|bowl|phase|stage|type|class|"
    "grade|level|episode|table|figure|mark|vatican|apollo|saturn|division|schedule|tier|round"
)
_RULERS = (
    "henry|edward|george|william|richard|charles|james|john|paul|elizabeth|mary|louis|philip|philippe|felipe|napoleon|"
    "pius|leo|benedict|gregory|clement|innocent|urban|alexander|nicholas|peter|ivan|catherine|frederick|wilhelm|otto|"
    "ferdinand|francis|joseph|leopold|constantine|ramses|ramesses|darius|xerxes|alfonso|carlos|gustaf|harald|isabella"
)
_RANKS = "king|queen|pope|emperor|empress|tsar|czar|prince|sultan|pharaoh|kaiser|duke"
# Words that can follow a name but not the pronoun "I".
_NOT_AFTER_PRONOUN = r"$|[,.;:?!)]|'s| (?:of|is|has|and|in|to|ruled|reigned|died|ended|began)\b"


@RULES.on(r"(?<![\w'])(?:[IVXLCDM]{1,15}|[ivx]{1,8})(?![\w&]|'(?![sS]\b)|\.[A-Za-z]|-[a-z\d])")
def _numeral(match: Match) -> str:
    numeral = match[0].upper()
    if not re.fullmatch(_WELL_FORMED, numeral) or numeral in ("L", "C", "D", "M"):
        return match[0]
    values = [_VALUES[letter] for letter in numeral]
    value = sum(-this if this < following else this for this, following in zip(values, [*values[1:], 0], strict=True))
    is_ranked = before(match, rf"(?i:\b(?:{_RANKS})) [A-Za-z]+ ") and before(match, rf"(?:[A-Z][a-z]+|{_RULERS}) ")
    is_ruler = value < 40 and (is_ranked or before(match, rf"(?i:\b(?:{_RULERS})) "))
    is_counted = value < 200 and before(match, rf"(?i:\b(?:{_COUNTED})s?) ")
    if before(match, "(?i:world war) "):
        return cardinal(value)
    if match[0] == "i":
        return (
            cardinal(1) if before(match, r"^(?i:chapter|part|book|act|volume) ") and after(match, r"$|\W\W?$") else "i"
        )
    if numeral == "I":
        is_counted = is_counted and (before(match, r"\b[A-Z][a-z]+ ") or before(match, "(?:type|phase|stage|class) "))
        is_counted = is_counted and (after(match, _NOT_AFTER_PRONOUN) or before(match, r"(?:\w [A-Z]\w+|ype|hase) "))
        is_ruler = is_ruler and (is_ranked or after(match, _NOT_AFTER_PRONOUN))
    if is_ruler and (len(numeral) > 1 or is_ranked or not after(match, r"\. [A-Z][a-z]+\b(?<!The)(?<!He)(?<!She)")):
        return f"the {ordinal(value)}"
    if is_counted:
        return cardinal(value)
    if numeral == "III" and before(match, r"[A-ZＡ-Ｚ][a-z]* [A-Z][a-z]+,? "):
        return "the third"
    if re.fullmatch("[IVX]{2,}", match[0]) and numeral not in ("XX", "XXX"):
        is_drip = numeral == "IV" and not before(match, r"\w [A-Z][a-z]+ |^(?!An |The )[A-Z][a-z]+ |(?:and|or|to) ")
        return match[0] if is_drip else cardinal(value)
    return in_pairs(str(value)) if re.fullmatch("M[CM][A-Z]{2,}", match[0]) else match[0]
