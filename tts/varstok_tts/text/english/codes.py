"""Digits that name something and count nothing: telephone numbers, serial numbers and versions."""

import re

from varstok_tts.text.english.numbers import digits, number
from varstok_tts.text.english.rules import Match, Rules, after, any_of, before, spell, word_set

RULES = Rules()
CAPITALS = Rules()  # codes with capitals in them, before those are taken for shouted words

_STATE_CODES = word_set("""
    AL AK AZ AR CA CO CT DC DE FL GA HI ID IL IN IA KS KY LA ME MD MA MI MN MS MO MT NE NV NH NJ NM NY NC ND OH OK OR PA
    PR RI SC SD TN TX UT VT VA WA WV WI WY
""")
_STATES = word_set("""
    Alabama Alaska Arizona Arkansas California Carolina Colorado Connecticut Dakota Delaware Florida Georgia Hampshire
    Hawaii Idaho Illinois Indiana Iowa Island Jersey Kansas Kentucky Louisiana Maine Maryland Massachusetts Mexico
    Michigan Minnesota Mississippi Missouri Montana Nebraska Nevada Ohio Oklahoma Oregon Pennsylvania Tennessee Texas
    Utah Vermont Virginia Washington Wisconsin Wyoming York D.C.
""")
_CALLING = re.compile(r"(?i)\b(?:call|dial|phone|text|tel|hotline)\b")
_COUNTED = r" (?i:people|men|women|children|feet|(?!was|has|does|this|as|is|its|his|thanks|expires)[a-z]+[^su\W]s)\b"
_ACCOUNT = r"\w*card|account|acct|number|visa|amex|phone|checking|savings|ssn|iban|policy|license|plate"
_NUMBERED = (
    r"account|acct|card|order|confirmation|tracking|reference|ref|invoice|ticket|case|policy|serial|member|routing"
)
_STREETS = "(?:Street|Avenue|Road|Drive|Lane|Boulevard|Way|Court|Place|Parkway|Highway|Circle|Terrace|Trail)"

_START = r"(?<![\w.,$–-])"
_DIGIT_BY_DIGIT = {
    "international number": r"(?<![\w+])\+\d{1,3}(?:[ .-]?\(\d{1,4}\))?(?:[ .-]?\d){7,12}(?!\d)",
    "American number": _START
    + r"(?:1[ .–-]?(?=\()|1[ .–-])?(?:\(\d{3}\) ?[.–-]? ?|\d{3}(?:[ ./–-]| - ))\d{3}(?:[ .–-]| - )\d{4}(?![\w-])",
    "number with a leading zero": _START + r"(?:0\d{2,4} |\(0\d{1,4}\) ?)\d{3,4} ?\d{3,4}(?!\d)",
    "card number": _START + r"\d{4}(?: \d{4}){3}(?!\d)",
    "serial number": _START + r"(?=[\d-]{9})\d+(?:-\d+){2,8}(?!\d)",
    "local number, unless it is a round range": _START + r"(?!\d\d0-\d\d[05]0)\d{3}-\d{4}(?![\w-])",
    "emergency number": r"(?i)(?:(?<=call )|(?<=dial )|(?<=called ))(?:911|999|112|411)\b",
    "help line": rf"(?i)(?:(?<=call )|(?<=dial )|(?<=text )|(?<=called ))(?:988|[1-8]11)\b(?![.,]\d|{_COUNTED})"
    r"|\b988(?= (?:suicide|crisis|lifeline|hotline))",
    "code before its name": _START
    + r"\d{4,8}(?= is (?:your|the) (?:(?!the )[\w'-]{1,20} ){0,3}(?i:code|pin|otp|passcode)\b)",
    "long house number": _START
    + rf"\d{{5}}(?<!000)(?=(?: (?:[A-Z][a-z]{{0,20}}|\d{{1,3}}[a-z]{{2}})){{1,3}} {_STREETS}\b(?!{_COUNTED}))",
    "ZIP code": _START + r"\d{5}-\d{4}(?!\d)|(?<=\b[A-Z]{2} )\d{5}(?=\.?$|[.,]\D)",
    "named code": r"(?i)(?:(?<=zip )|(?<=code )|(?<=pin )|(?<=code is )|(?<=pin is ))\d{4,9}\b",
}


@RULES.on(r"(\.?)(\d{25,})")
def _too_long_to_name(match: Match) -> str:
    return f" {'point ' if match[1] else ''}{digits(match[2])} "


@CAPITALS.on(rf"(?<![\w.])(?:({any_of(_STATE_CODES)})|{any_of(_STATES)})(,? )(\d{{5}}(?:-\d{{4}})?)(?![\w%]|[.,]\d)")
def _state_and_zip_code(match: Match) -> str:
    in_address = before(match, r"\w, (?:(?:New|North|South|West|Rhode) )?")
    is_word = not match[1] or match[1] in ("IN", "OR", "ME", "OK", "HI", "OH", "ID")
    if after(match, _COUNTED) or (is_word and not in_address):
        return match[0]
    state = spell(match[1]) if match[1] else match.string[match.start() : match.start(2)]
    return f"{state}{match[2]}{', '.join(map(digits, match[3].split('-')))}"


@CAPITALS.on(
    r"(?<![\w.,$/@–-])(?:1[ .-]\(?[2-9]\d\d\)?|\(?8(?:00|33|44|55|66|77|88)\)?)[ .-]"
    r"((?:[A-Za-z\d]{1,12}-){0,3}[A-Za-z\d]{2,12})\b"
)
def _number_with_letters(match: Match) -> str:
    """1-800-FLOWERS."""
    name, prefix = match[1], match.string[match.start() : match.start(1)]
    is_marked = name.isupper() and (prefix[0] in "1(" or prefix[-1] == "-")
    if len(name.replace("-", "")) < 7 or not re.search("[A-Za-z]{3}", name) or not (is_marked or prefix[:3] == "1-8"):
        return match[0]
    return _dialled(match[0])


@CAPITALS.on(r"(?<![\w.,$/@–-])(\([2-9]\d\d\) ?|[2-9]\d\d-)?[2-9]\d\d-((?:[A-Z]{2,7}-){0,2}[A-Z]{2,9})(?![\w-])")
def _local_number_with_letters(match: Match) -> str:
    """555-CALL-NOW. With no area code, only a word for telephoning tells it from a 500-MILE race."""
    is_called = match[1] or _CALLING.search(match.string, max(0, match.start() - 24), match.start())
    return _dialled(match[0]) if is_called and len(match[2].replace("-", "")) >= 4 else match[0]


def _dialled(written: str) -> str:
    return " " + re.sub(r"\d+", lambda group: f" {_group(group[0])} ", re.sub(r"\W", " ", written))


def _group(written: str) -> str:
    return "eight hundred" if written == "800" else digits(written)


def _groups(match: Match) -> str:
    """Each group digit by digit, with a pause between groups."""
    groups = map(_group, re.findall(r"\d+", match[0]))
    return f" {'plus ' if match[0][0] == '+' else ''}{', '.join(groups)} "


RULES.replace(r"(\(\d{3}\)[ -]?\d{3})(\d{4})(?!\d)", r"\1-\2")
for _pattern in _DIGIT_BY_DIGIT.values():
    RULES.replace(_pattern, _groups)

RULES.replace(r"(?<![\w-])(?:[xX]{4}[ -]?){1,3}(?=\d{4}\b)", "ending in ")
RULES.replace(r"(?i)(?<=ending in )ending in ", "")


@RULES.on(r"(?<![\w.,$£€:/-])\d{3,24}(?![\w%/]|[.,:-]\d)")
def _identifier(match: Match) -> str:
    """Digits that the words before them show to be a name."""
    ending = r"(?:ending(?: in| with)?|ends (?:in|with)):? #?"
    may_be_year = re.fullmatch(r"(?:1[5-9]|20)\d\d", match[0])
    is_ending = before(match, rf"(?i:\b(?:{_ACCOUNT})\b[^.]{{0,12}}{ending})") or (
        re.fullmatch(r"\d{4}|\d{5,}(?<!000)", match[0]) and not may_be_year and before(match, rf"(?i:\b{ending})")
    )
    is_named = before(
        match,
        rf"(?i:\b(?:(?:{_NUMBERED}|phone) ?(?:number|no\.?|id|#)|last (?:four|4)|digits|pin|otp|cvv|"
        r"passcode|(?<!error )(?<!status )code|zip|postcode)(?: is| are| was)?:? ?#?)|\bID(?: is)?:? #?",
    )
    is_long_label = len(match[0]) > 4 and before(
        match, r"(?i:\b(?:account|invoice|ticket|reference|confirmation|box)):? "
    )
    is_short_code = len(match[0]) in (5, 6) and before(
        match,
        r"(?i:\b(?:text(?:ing)?|txt|sms) (?:\"?[a-z]\w*\"? (?:to|at) )?)|(?i:\b(?:send|reply)) \"?[A-Z]{2,}\"? to ",
    )
    is_code = (
        is_ending
        or is_long_label
        or is_short_code
        or (is_named and (len(match[0]) > 3 or before(match, "(?i:cvv|area code).*")))
    )
    return f" {digits(match[0])}" if is_code and not after(match, _COUNTED) else match[0]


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
