"""Amounts of money, and millions written as a letter."""

import re

from varstok_tts.text.english.numbers.units import PER, is_adjective, per, plural_unit
from varstok_tts.text.english.numbers.words import NUMBER, cardinal, number
from varstok_tts.text.english.rules import Match, Rules, after, any_of, before, full_stop, table

RULES = Rules()
OLD_BRITISH = Rules()  # before "s" and "d" can be taken for seconds and days

_CURRENCIES = table("""
    $ dollar, £ pound, € euro, ¥ yen, ₹ rupee, ₩ won, ₽ ruble, ₿ bitcoin, ₺ lira, ₪ shekel, ₱ peso, ₦ naira
    US$ dollar, A$ australian dollar, C$ canadian dollar, HK$ hong kong dollar, NZ$ new zealand dollar, Rs. rupee
    USD dollar, EUR euro, GBP pound, JPY yen, INR rupee, CNY yuan, CHF swiss franc, CAD canadian dollar
    AUD australian dollar, BTC bitcoin, CA$ canadian dollar, CAD$ canadian dollar, AU$ australian dollar
    AUD$ australian dollar, USD$ dollar, S$ singapore dollar, SG$ singapore dollar, NT$ taiwan dollar
    MX$ mexican peso, Mex$ mexican peso, R$ brazilian real
""")
_HUNDREDTHS = {"dollar": "cent", "euro": "cent", "pound": "penny", "peso": "centavo", "real": "centavo"}
_SCALES = table("k thousand, m million, mn million, mm million, b billion, bn billion, t trillion, tn trillion")

_IN_CENTS = re.compile(r"[\d,]*(?:\.\d\d)?")
_CURRENCY = any_of(_CURRENCIES)
_SCALE = rf"(?i: ?(?:thousand|million|billion|trillion)|[ -](?:m|b|tr)illion| (?-i:bn|[KMB])|{any_of(_SCALES)})\b"
_COUNTED = "people|users|views|copies|viewers|jobs|homes|votes|years|dollars|euros|pounds|tons|tonnes"
_AMOUNT = rf"(?P<value>{NUMBER})(?P<scale>{_SCALE})?"
_FROM = rf"(?P<low>{NUMBER})(?P<low_scale>{_SCALE})?(?:[-–]| – | to (?=[^\w ]))(?P=sign)?"


def _with_cents(value: str, currency: str) -> str:
    whole, _, cents = value.replace(",", "").partition(".")
    counts = [(int(whole or 0), currency), (int(cents or 0), _HUNDREDTHS[currency.split()[-1]])]
    parts = [f"{cardinal(count)} {unit if count == 1 else plural_unit(unit)}" for count, unit in counts if count]
    return " and ".join(parts) or f"zero {plural_unit(currency)}"


def _scale(written: str | None) -> str:
    word = (written or "").strip(" -").lower()
    return f" {_SCALES.get(word, word)}" if word else ""


@RULES.on(rf"(?<![\w.,]){_AMOUNT} ?(?P<sign>{_CURRENCY})(?!\w){PER}")
@RULES.on(rf"(?<![A-Za-z])(?P<sign>{_CURRENCY}) ?(?:{_FROM})?{_AMOUNT}(?: (?:USD|dollars|euros|pounds)\b)?{PER}")
def _money(match: Match) -> str:
    name, low = _CURRENCIES[match["sign"]], match.groupdict().get("low")
    values = [low, match["value"]] if low else [match["value"]]
    has_cents = "." in "".join(values) and all(map(_IN_CENTS.fullmatch, values)) and not match["scale"]
    if has_cents and name.split()[-1] in _HUNDREDTHS:
        return f" {' to '.join(_with_cents(value, name) for value in values)}{per(match)} "
    start = f"{number(low)}{_scale(match['low_scale'])} to " if low else ""
    is_one = match["value"] == "1" and not match["scale"]
    name = name if is_one or is_adjective(match) else plural_unit(name)
    return f" {start}{number(match['value'])}{_scale(match['scale'])} {name}{per(match)} "


@RULES.on(rf"(?<![\w/])(?<!\d[.,])({NUMBER})(bn\b|(?i:m)(?= (?:{_COUNTED})\b)|[MB](?= [a-z]+s\b))")
def _short_scale(match: Match) -> str:
    return number(match[1]) + _scale(match[2])


@OLD_BRITISH.on(
    r"(?<![\w.,'])(?:£ ?(?P<pound>\d[\d,]{0,12})[.,]? )?(?=\d)(?:(?P<shilling>\d{1,3}) ?s\b\.?)?"
    r"(?:(?(shilling),? ?)(?P<penny>1[01]|\d)(?P<part> [13]/[24])? ?d\b\.?)?(?<=[sd.])"
)
def _pounds_shillings_and_pence(match: Match) -> str:
    """One amount alone could be seconds or days, so it needs its dot and the words of a price around it."""
    counts = {unit: match[unit] for unit in ("pound", "shilling", "penny") if match[unit]}
    is_priced = before(match, r"\b(?i:costs?|costing|paid|pays?|price[ds]?|worth|fare|fee|rent|wages?|sum),? (?:of )?")
    is_rate = after(match, r" (?:(?:a|per) (?:week|day|year|month|head|pound|yard|night)|for an?)\b")
    if len(counts) < 2 and not (counts and match[0].endswith(".") and (is_priced or is_rate)):
        return match[0]
    words = []
    for unit, count in counts.items():
        part = (match["part"] or "") if unit == "penny" else ""
        name = unit if count == "1" and not part else {"penny": "pence"}.get(unit, f"{unit}s")
        words += [f"{count}{part} {name}"] if count != "0" or part else []
    listed = " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
    return listed + full_stop(match, "[A-Z]") if listed else match[0]
