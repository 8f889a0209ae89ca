"""Amounts of money, and millions written as a letter."""

import re

from varstok_tts.text.english.numbers.units import PER, is_adjective, per, plural_unit
from varstok_tts.text.english.numbers.words import NUMBER, cardinal, number
from varstok_tts.text.english.rules import Match, Rules, any_of, table

RULES = Rules()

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
