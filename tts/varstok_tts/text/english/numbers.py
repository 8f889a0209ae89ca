"""Numbers as American English words: digits, the marks between them, and Roman numerals."""

import re
from functools import lru_cache

from varstok_tts.text.english.rules import OPENS_SENTENCE, PRODUCT, Match, Rules, after, before, spell

# Digits to American English words.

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


# The marks before and between numbers: signs, products and ranges. The digits stay for later rules.

PRODUCTS = Rules()
PRODUCTS.replace(PRODUCT, " times ")


OPERATORS = Rules()

_AMOUNT = r"(?=[$£€]?\.?\d)"
_SIZED = "grid|matrix|board|table|array|image|photo|pixel|resolution|screen|square|inche?|foot|feet|met(?:er|re)|yard"

OPERATORS.replace(r"(?<![\w.,])[1-9]\d{0,2}(?: 000){1,3}\b", lambda match: match[0].replace(" ", ","))
OPERATORS.replace(r"(?<=\d) ?[-–] ?(?=[$£€]?\d[\d. ]{0,20}(?:=|\+ ?[$£€]?\d|(?<= )\+))", " minus ")
OPERATORS.replace(r"([$£€])-(?=\d)", r"-\1")
OPERATORS.replace(r"(?<![\w%°)'\"\-–])[-–]" + _AMOUNT, " minus ")
OPERATORS.replace(r"#(?=\d)", " number ")
OPERATORS.replace("~ ?" + _AMOUNT, " about ")
OPERATORS.replace("(?<![-=<>])< ?" + _AMOUNT, " less than ")
OPERATORS.replace("(?<![-=<>])> ?" + _AMOUNT, " more than ")
OPERATORS.replace(r"(?<=\dx) ?[-–] ?(?=\d{1,9} ?=)", " minus ")
OPERATORS.replace(r"(?<=\d)(?<!\^\d)(?:×|x(?! {0,2}(?:[+=^]|minus )))(?!\w)", " times")


@OPERATORS.on(r"([$£€])(\d[\d,]{0,20})(\.\d\d)? - (?=\1(\d[\d,]{0,20}))")
def _price_range(match: Match) -> str:
    """Join a range of prices, but only a rising one: $100 - $20 is a discount."""
    low, high = (int(match[group].replace(",", "")) for group in (2, 4))
    return match[0].replace(" ", "") if low < high else match[0]


@OPERATORS.on(r"(?:(?<=[\d\"])|(?<=\d')) ?[x×] ?(?=\d)")
def _product_or_size(match: Match) -> str:
    has_unit = after(match, rf"[\d.]+(?: ?[a-z]{{1,2}}| (?:{_SIZED})s?)\b")
    return (
        " times "
        if after(match, r"[\d. ]+(?:=|\^|is\b)") or (match[0] == " × " and not has_unit and not before(match, "'"))
        else " by "
    )


@OPERATORS.on(r"(?:(?<=[\d%°])|(?<=°[CF])|(?<=\d(?:th|st|nd|rd))|(?<=0s))(?:[-–]| [-–] )(?=\.?\d)")
def _range(match: Match) -> str:
    is_mixed_number = after(match, r"\d/\d") and not before(match, r"/\d+")
    is_money = before(match, r"[$£€¥₹][\d.,]+") and match[0] != " - "
    if is_mixed_number or is_money:
        return match[0]
    return " " if before(match, r"[A-Za-z]-?\d+") else " to "  # B737-800 is no range


# Roman numerals, where the words around them show that they are numerals.

ROMAN = Rules()
ROMAN_HEADINGS = Rules()  # before a numeral can be taken for an initial or a shouted word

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
_TITLE = r"(?i:\b(?:president|chairman|doctor|professor|mister|missus|miss|miz|aunt)) "
# Words that can follow a name but not the pronoun "I".
_NOT_AFTER_PRONOUN = r"$|[,.;:?!)]|'s| (?:of|is|has|and|in|to|ruled|reigned|died|ended|began)\b"
_PAST = r"(?:was|were|had|became|took|made|led|built|won|lost|came|gave|fought|sent|held|wrote|left|rose|[a-z]{3,}ed)\b"


def roman_value(numeral: str) -> int:
    """0 if it is not well formed."""
    if not re.fullmatch(_WELL_FORMED, numeral):
        return 0
    values = [_VALUES[letter] for letter in numeral]
    return sum(-this if this < following else this for this, following in zip(values, [*values[1:], 0], strict=True))


@ROMAN_HEADINGS.on(r"^\(?([IVXLC]{1,9}|[ivx]{1,6})(?:[.):](?= |$)|(?= [-–—] )|$)")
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
    if is_initial or is_letters or is_pronoun or not roman_value(numeral):
        return match[0]
    return cardinal(roman_value(numeral)) + match[0][match.end(1) :]


def _is_first_of_the_name(match: Match) -> bool:
    """Whether a name and "I" are one subject, as in "Elizabeth I was queen" and not in "I told Mary I was late"."""
    opens_clause = (
        r"(?:^|[.,;:?!\d] |\b[IVX]+ and |"
        r"\b(?i:when|after|before|while|until|because|although|that|under|of|by) )[A-Z][a-z]+ "
    )
    is_told = after(match, rf" (?:(?:never|also|later|then) )?{_PAST}") or before(match, r"(?i:under|reign of) \w+ ")
    is_personal = after(match, r" was (?:just )?\w+ing\b|[^.]*\b(?:you|your|my|me)\b")
    return before(match, opens_clause) and is_told and not is_personal


@ROMAN.on(r"(?<![\w'])(?:[IVXLCDM]{1,15}|[ivxlc]{1,9})(?![\w&]|'(?![sS]\b)|\.[A-Za-z]|-[a-z\d])")
def _numeral(match: Match) -> str:
    numeral = match[0].upper()
    value = roman_value(numeral)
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
    if match[0] in ("vi", "xi"):  # an editor, a letter, or a name without its capital
        is_listed = after(match, r"\)") or before(match, r"\b(?:pages?|[ivx]+,?(?: and| or| to)?)[ –-]")
        return cardinal(value) if is_listed else match[0]
    if re.fullmatch("(?i:XL[IVX]+|[IVX]{2,})", match[0]) and numeral not in ("XX", "XXX"):
        if before(match, _TITLE):  # as in "President XI"
            return match[0].lower()
        is_counted = before(match, r"\w [A-Z][a-z]+ |^(?!An |The )[A-Z][a-z]+ |(?:and|or|to|page) |\(")
        is_drip = numeral == "IV" and not is_counted
        return match[0] if is_drip else cardinal(value)
    return in_pairs(str(value)) if re.fullmatch("M[CM][A-Z]{2,}", match[0]) else match[0]


# The numbers that no other rule has read.

PLAIN = Rules()

_LABEL = r"(?i:\b(?:room|flight|route|highway|suite|apartment|gate|boeing|interstate|extension|bus|model|error)) "
_STREET = r"[A-Z]?(?: [A-Za-z\d]+){1,3} (?i:street|avenue|road|drive|lane|boulevard)\b"
_PLURAL_NOUN = r" (?:people|men|women|children|feet|(?!was|has|does|this|as|is|its|his)[a-z]+[^su\W]s)\b"

# Next to a digit, as in I-95 and 12A, these are not the pronoun and the article.
PLAIN.replace(r"(?<![A-Za-z])(?:[AI]-?|[ai])(?=\d)|(?<=\d)[AIai]\b", lambda match: f" {spell(match[0])}")
PLAIN.replace(r"(?<=\d):(?=\d)", " to ")
PLAIN.replace(r"(?<=\d) ?/ ?(?=\d)", lambda match: " out of " if after(match, r"100\b") else " over ")
PLAIN.replace(r"(?<![\d.,])([1-9]\d{2})'?s\b", lambda match: plural(in_pairs(match[1])))


@PLAIN.on(r"(?i)(?<!\d)(\d{1,3}(?:,\d{3}){1,4}|\d{1,12})(?:st|nd|rd|th)(s?)\b")
def _ordinal(match: Match) -> str:
    return f" {ordinal(match[1].replace(',', ''))}{match[2]}"


@PLAIN.on(NUMBER)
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
