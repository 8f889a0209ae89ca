"""Roman numerals, where the words around them show that they are numerals."""

import re

from varstok_tts.text.english.numbers.words import cardinal, in_pairs, ordinal
from varstok_tts.text.english.rules import OPENS_SENTENCE, Match, Rules, after, before

RULES = Rules()
HEADINGS = Rules()  # before a numeral can be taken for an initial or a shouted word

_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100, "D": 500, "M": 1000}
_WELL_FORMED = "M{0,3}(?:CM|CD|D?C{0,3})(?:XC|XL|L?X{0,3})(?:IX|IV|V?I{0,3})"
_COUNTED = (
    "chapter|part|act|scene|book|volume|section|article|title|appendix|canto|psalm|war|bowl|phase|stage|type|class|"
    "grade|level|episode|table|figure|mark|vatican|apollo|saturn|division|schedule|tier|round|"
    "sonnet|lesson|unit|annex|plate|season"
)
_RULERS = (
    "henry|edward|george|william|richard|charles|james|john|paul|elizabeth|mary|louis|philip|philippe|felipe|napoleon|"
    "pius|leo|benedict|gregory|clement|innocent|urban|alexander|nicholas|peter|ivan|catherine|frederick|wilhelm|otto|"
    "ferdinand|francis|joseph|leopold|constantine|ramses|ramesses|darius|xerxes|alfonso|carlos|gustaf|harald|isabella|"
    "maximilian|justinian|theodosius|suleiman|selim|mehmed|ptolemy|seti|thutmose|amenhotep|cleopatra|cyrus|sixtus|"
    "boniface|julius|rudolf|casimir|sigismund|baldwin|umberto|pedro|manuel|haakon|olaf|abdullah|margrethe|robert"
)
_RANKS = "king|queen|pope|emperor|empress|tsar|czar|prince|sultan|pharaoh|kaiser|duke"
# Words that can follow a name but not the pronoun "I".
_NOT_AFTER_PRONOUN = r"$|[,.;:?!)]|'s| (?:of|is|has|and|in|to|ruled|reigned|died|ended|began)\b"
_PAST = r"(?:was|were|had|became|took|made|led|built|won|lost|came|gave|fought|sent|held|wrote|left|rose|[a-z]{3,}ed)\b"


def _value(numeral: str) -> int:
    """0 if it is not well formed."""
    if not re.fullmatch(_WELL_FORMED, numeral):
        return 0
    values = [_VALUES[letter] for letter in numeral]
    return sum(-this if this < following else this for this, following in zip(values, [*values[1:], 0], strict=True))


@HEADINGS.on(r"^\(?([IVXLC]{1,9}|[ivx]{1,6})(?:[.):](?= |$)|(?= [-–—] )|$)")
def _numbered_heading(match: Match) -> str:
    numeral, is_bare = match[1].upper(), match[0] == match[1]
    is_title = len(match.string) < 80 and not match.string.endswith(".")
    is_initial = match[0].endswith(".") and (
        after(match, r" [A-Z]\.")
        or (match[1] in ("V", "X") and not is_title and not after(match, f"$| {OPENS_SENTENCE}"))
    )
    is_letters = numeral in ("L", "C", "CC", "CCC", "CV", "CLI", "XXX") or (
        is_bare and not re.fullmatch("[IVX]{2}|.{3,}", numeral)
    )
    is_pronoun = match[0] == "I." and after(match, r" [\w']+\. [\w']+[.!]")  # I. Don't. Care.
    if is_initial or is_letters or is_pronoun or not _value(numeral):
        return match[0]
    return cardinal(_value(numeral)) + match[0][match.end(1) :]


def _is_first_of_the_name(match: Match) -> bool:
    """Whether a name and "I" are one subject, as in "Elizabeth I was queen" and not in "I told Mary I was late"."""
    opens_clause = (
        r"(?:^|[.,;:?!\d] |\b[IVX]+ and |"
        r"\b(?i:when|after|before|while|until|because|although|that|under|of|by) )[A-Z][a-z]+ "
    )
    is_told = after(match, rf" (?:(?:never|also|later|then) )?{_PAST}") or before(match, r"(?i:under|reign of) \w+ ")
    is_personal = after(match, r" was (?:just )?\w+ing\b|[^.]*\b(?:you|your|my|me)\b")
    return before(match, opens_clause) and is_told and not is_personal


@RULES.on(r"(?<![\w'])(?:[IVXLCDM]{1,15}|[ivxlc]{1,9})(?![\w&]|'(?![sS]\b)|\.[A-Za-z]|-[a-z\d])")
def _numeral(match: Match) -> str:
    numeral = match[0].upper()
    value = _value(numeral)
    if not value or (
        numeral in ("L", "C", "D", "M") and not (value <= 100 and before(match, "(?i:chapter|canto|psalm) "))
    ):
        return match[0]
    is_ranked = before(match, rf"(?i:\b(?:{_RANKS})) [A-Za-z]+ ") and before(match, rf"(?:[A-Z][a-z]+|{_RULERS}) ")
    is_ruler = value < 40 and (is_ranked or before(match, rf"(?i:\b(?:{_RULERS})) "))
    is_counted = value < 200 and before(match, rf"(?i:\b(?:{_COUNTED})s?) ")
    if before(match, "(?i:world war) "):
        return cardinal(value)
    if match[0] == "i":
        is_heading = before(match, r"^(?i:chapter|part|book|act|volume) ") and after(match, r"$| ?[^\w ]| the\b")
        return cardinal(1) if is_heading else "i"
    if numeral == "I":
        is_counted = is_counted and (before(match, r"\b[A-Z][a-z]+ ") or before(match, "(?:type|phase|stage|class) "))
        is_counted = is_counted and (
            after(match, _NOT_AFTER_PRONOUN)
            or before(match, r"(?:\w [A-Z]\w+|ype|hase|^Chapter) ")
            or after(match, " [-–—A-Z]|—")
        )
        is_ruler = is_ruler and (is_ranked or after(match, _NOT_AFTER_PRONOUN) or _is_first_of_the_name(match))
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
