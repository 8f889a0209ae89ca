"""Numbers with units: measures, fractions, powers, money and lengths of time."""

import re

from varstok_tts.text.english.numbers import NUMBER, cardinal, fraction, number, ordinal
from varstok_tts.text.english.rules import Match, Rules, after, any_of, before, full_stop, table

# Numbers with units, and fractions.

UNITS = Rules()
WITHOUT_NUMBER = Rules()  # what is left of units once the measures have been read

_UNITS = table("""
    % percent, ‰ per mille, ¢ cent, °C degree celsius, °F degree fahrenheit, ° degree, deg degree, pct percent
    km kilometer, m meter, cm centimeter, mm millimeter, um micrometer, nm nanometer, mi mile, yd yard, yds yard
    ft foot, in inch, kg kilogram, kgs kilogram, g gram, mg milligram, ug microgram, mcg microgram, lb pound, lbs pound
    oz ounce, L liter, l liter, ml milliliter, cl centiliter, dl deciliter, gal gallon, qt quart, qts quart
    tsp teaspoon, tsps teaspoon, tbsp tablespoon, tbsps tablespoon, tbs tablespoon, c. cup, pkg package, doz dozen
    h hour, hr hour, hrs hour, min minute, mins minute, s second, sec second, secs second, ms millisecond
    us microsecond, ns nanosecond, wk week, wks week, mo month, mos month, yr year, yrs year, ha hectare, pcs piece
    mph mile per hour, kph kilometer per hour, kmh kilometer per hour, mpg mile per gallon, kn knot, px pixel
    rpm revolution per minute, bpm beat per minute, fps frame per second, ppm part per million, dpi dot per inch
    Hz hertz, kHz kilohertz, MHz megahertz, GHz gigahertz, dB decibel, V volt, kV kilovolt, mV millivolt, mA milliamp
    W watt, kW kilowatt, MW megawatt, GW gigawatt, Wh watt hour, kWh kilowatt hour, MWh megawatt hour, hp horsepower
    mAh milliamp hour, kJ kilojoule, cal calorie, kcal kilocalorie, psi pound per square inch, kPa kilopascal
    hPa hectopascal, KB kilobyte, MB megabyte, GB gigabyte, TB terabyte, kbit kilobit, Mbit megabit, Gbit gigabit
    kbps kilobit per second, Mbps megabit per second, Gbps gigabit per second, MP megapixel, mmol millimole
    mmHg millimeter of mercury, bps basis point, pc percent, T. tablespoon, t. teaspoon, pt pint, pts point
""") | {"fl oz": "fluid ounce", "fl. oz": "fluid ounce", "° C": "degree celsius", "° F": "degree fahrenheit"}
_FOLDED_UNITS = {unit.lower(): name for unit, name in _UNITS.items()}
# In another case, these are words or other abbreviations.
_CASED_UNITS = table("""
    inHg inch of mercury, atm atmosphere, mbar millibar, MPa megapascal, GPa gigapascal, Pa pascal, kN kilonewton
    Nm newton meter, MJ megajoule, eV electron volt, keV kilo electron volt, MeV mega electron volt, mol mole
    GeV giga electron volt, GWh gigawatt hour, TWh terawatt hour, Ah amp hour, mW milliwatt, THz terahertz, lm lumen
    KiB kibibyte, MiB mebibyte, GiB gibibyte, TiB tebibyte, PB petabyte, mSv millisievert, ppb part per billion
    wpm word per minute, ng nanogram, dBA decibel, kt knot, kts knot, nmi nautical mile
""")
_PLURALS = table("""
    foot feet, inch inches, penny pence, percent percent, hertz hertz, kilohertz kilohertz, megahertz megahertz
    gigahertz gigahertz, horsepower horsepower, yen yen, won won, yuan yuan, naira naira, dozen dozen, per per
    real reais
""")
_POWERS = {"2": "square ", "3": "cubic ", "sq": "square ", "cu": "cubic "}

UNIT = "(?:(?i:{})|{})(?![A-Za-z])".format(
    any_of(frozenset(unit for unit in _UNITS if len(unit) > 1 and unit not in ("us", "um", "in", "ha", "mA"))),
    any_of(frozenset([*(unit for unit in _UNITS if len(unit) == 1), "us", "um", "in", "ha", "mA", *_CASED_UNITS])),
)
_MEASURES = "hour|cup|teaspoon|tablespoon|pound|ounce|inch|mile|stick|pint|quart|gallon|acre"
_PERIODS = "second|minute|hour|day|night|week|month|year"
_EACH = f"{_PERIODS}|{_MEASURES}|person|share|barrel|user|seat|head|unit|item|piece|serving|dozen|kilo|liter|litre|ton"
PER = rf"(?: ?/ ?(?P<per>{UNIT}|(?:{_EACH})\b))?"
_HEAT = r"temp(?:erature)?s?|fever|weather|forecast|highs?|lows?|(?:pre)?heat|hot|cold|warm|thermostat|boils|freezes"
_WEATHER = r" (?:outside|inside|outdoors|indoors|today|tonight|tomorrow|overnight|in the shade|and (?:sunny|cloudy))\b"
_EXTENT = r" ?(?:(?:tall|high|long|wide|deep|thick|across|apart|away|above|below|by|in (?:diameter|length))\b|\d\d?\")"
_FRACTION = r"(?:\d{1,3}[ -]{1,2})?\d{1,2}/(?:[2-9]|10{1,3}|12|16|32|64)(?![\d/])"


def _amount(written: str) -> str:
    """A number, a fraction or a mixed number."""
    if "/" not in written:
        return number(written)
    *whole, top, bottom = map(int, re.findall(r"\d+", written))
    part = fraction(top, bottom)
    return f"{cardinal(whole[0])} and {re.sub('^one (?=e)', 'an ', part).replace('one ', 'a ')}" if whole else part


def plural_unit(name: str) -> str:
    head, *tail = re.split(r"(?= per | of | celsius| fahrenheit)|(?<=^per)(?= )", name, maxsplit=1)
    *first, last = head.split()
    return " ".join([*first, _PLURALS.get(last, f"{last}s")]) + "".join(tail)


def is_adjective(match: Match) -> bool:
    """Whether the amount is an adjective, as in "a five dollar bill"."""
    following = r"-[a-z]|\.? (?!(?:of|a|an|per|in|to|for|and|or|at|on|each|by|with|from|back|\w+ed)\b)[a-zA-Z]"
    opens_clause = after(match, r" (?:is|are|was|were|will|has|have|that|which|I|you|he|she|it|we|they|the)\b")
    return before(match, r"(?i:\b(?:an?|the|this|his|its|their|my)) ") and after(match, following) and not opens_clause


def unit_name(written: str) -> str:
    return _CASED_UNITS.get(written) or _UNITS.get(written) or _FOLDED_UNITS.get(written.lower(), written)


def per(match: Match) -> str:
    return f" per {unit_name(match['per'])}" if match["per"] else ""


@UNITS.on(r"(?<![\d.'])(\d)' ?(\d{1,2})(?:\"|''|(?![\w']))")
def _height(match: Match) -> str:
    return f"{cardinal(match[1])} foot {cardinal(match[2])}"


@UNITS.on(r"(?<=\d)° ?(\d{1,2})'(?: ?(\d{1,2}(?:\.\d{1,4})?)(?:\"|''))?")
def _arc(match: Match) -> str:
    return f"° {match[1]} minutes " + (f"{match[2]} seconds " if match[2] else "")


UNITS.replace(
    r"(?:(?<=°)|(?<=minutes)|(?<=seconds)) {0,2}([NSEW])\b",
    lambda match: " " + {"N": "north", "S": "south", "E": "east", "W": "west"}[match[1]],
)
UNITS.replace(r"(?i)(?<![\w.])([1-5]\d[05]) ?([CF])\b(?!\.\w|-)", r"\1°\2")


@UNITS.on(r"(?<![\w.])(\d{1,3}(?:\.\d)?)([CF])\b(?!\.\w|-)")
def _temperature(match: Match) -> str:
    """20C is as often a seat or a flat, and 2C is two cups."""
    if float(match[1]) < 10 and after(match, " [a-z]{4}") and not after(match, _WEATHER):
        return match[0]
    is_place = before(
        match, r"(?i:\b(?:seats?|row|gate|room|apartment|flat|unit|suite|floor|class|number)\b)[^.,]{0,12}"
    )
    is_paired = after(match, r" ?(?:[(/]|or )\d+°?[CF]\b") or before(match, r"\d°?[CF] ?(?:[(/]|or )")
    is_cued = before(match, rf"(?i:\b(?:it's|it is|minus) +|\b(?:{_HEAT})\b[^.]*)") or after(match, _WEATHER)
    return f"{match[1]}°{match[2]}" if (is_cued or is_paired or "." in match[1]) and not is_place else match[0]


UNITS.replace(r"(?<![\w.])([1-9]\d?)p\b", r"\1 pence")
UNITS.replace(r"(?i)(?<= degrees) C\b", " celsius")
UNITS.replace(r"(?i)(?<= degrees) F\b", " fahrenheit")


@UNITS.on(rf"(?<![\w.,'])({NUMBER})'(?![A-Za-z'])")
def _foot_mark(match: Match) -> str:
    """The mark also closes a quotation, and stands for minutes and primes."""
    earlier = match.string[max(0, match.start() - 300) : match.start()]
    is_quoted = re.search(r"(?<!\w)'(?:[^']|'(?=\w))*$", earlier)
    is_size = after(match, _EXTENT) or before(match, r"\d' by |(?i:\b(?:height|length|width|depth))(?: is| of|:) ")
    in_adjective = before(match, r"(?i:\ban?) (?:[\d.]+' by )?") and after(match, r" (?!end\b|cap\b|tall\.)[a-z]")
    if is_quoted or not (is_size or in_adjective):
        return match[0]
    return f"{match[1]} {'feet' if match[1] != '1' and not in_adjective else 'foot'} "


@UNITS.on(r'(?<=\d)"')
def _inch_mark(match: Match) -> str:
    opens_quote = re.search(r'(?<!\d)"[^"]*$', match.string[max(0, match.start() - 300) : match.start()])
    return '"' if opens_quote and opens_quote[0][1:2].isalnum() else "in"


@UNITS.on(
    rf"(?<!\w)(?<!\d[.,/])(?P<value>{_FRACTION}|{NUMBER})(?P<scale> (?:million|billion))?(?P<gap>[ -]?)"
    rf"(?:(?P<shape>sq|cu)\.? ?)?(?P<unit>{UNIT}|(?:{_MEASURES})\b)(?:\^?(?P<power>(?<=[mtni])[23]|(?<=\^)[23])\b)?"
    rf"(?!'[a-z]){PER}(?P<dot>\.(?![\w.]))?"
)
def _measure(match: Match) -> str:
    value, unit = match["value"], match["unit"]
    if _is_not_a_unit(match):
        return match[0]
    name = _POWERS.get(match["shape"] or match["power"], "") + unit_name(unit)
    if name == "pint" and not (re.fullmatch(r"[1-4]|.*/.*", value) and after(match, " [a-z]")):
        name = "point"
    opener = "[A-Z]" if unit.lower().rstrip("s") in ("ft", "lb", "hr") else r"[A-Z\d]"  # 5 ft. 3 in.
    is_word = name == unit or not unit[-1].isalpha() or unit[0] == "°" or len(match["per"] or "") > 3
    ending = per(match) + ((match["dot"] or "") if is_word else full_stop(match, opener))
    if re.fullmatch(r"\d+/\d+", value) and match["gap"] != "-" and not is_adjective(match):
        article = "an" if re.match("[aeio]|hour", name) else "a"
        return f" {'half' if value == '1/2' else f'{_amount(value)} of'} {article} {name}{ending} "
    is_singular = (value == "1" and not match["scale"]) or match["gap"] == "-" or name == unit or is_adjective(match)
    return f" {_amount(value)}{match['scale'] or ''} {name if is_singular else plural_unit(name)}{ending} "


def _is_not_a_unit(match: Match) -> bool:
    unit, is_spaced = match["unit"], match["gap"] == " "
    if unit in ("T.", "t.", "c.", "C."):  # in a recipe, before the ingredient
        return not after(match, " [a-z]") or unit == "C."
    if unit == "in":
        in_sizes = before(match, r"(?:\d ?ft\.?|feet|\d by|inches by) ") or after(match, " (?:tall|long|wide|thick)")
        is_inches = not is_spaced or match["shape"] or in_sizes or (match["dot"] and after(match, " [a-z(]"))
        return not is_inches or after(match, r"-\d")
    if unit == "s":  # 747s
        return not is_spaced and len(match["value"]) > 2 and match["value"].isdigit()
    if unit == "us":
        return is_spaced
    return is_spaced and unit in ("MP", "PT", "MS", "MI", "MO")


WITHOUT_NUMBER.replace(r"(?<=[\ds]) ?/ ?(?:ea|each)\b", " each")


@WITHOUT_NUMBER.on(
    r"(?:(?<=\d)|(?<=[a-z]{2}s)|(?<=dollar)|(?<=cent)|(?<=user)|(?<=seat)|(?<=person)) ?/ ?"
    rf"(?P<shape>(?:sq|cu)\.? ?)?"
    rf"(?P<per>{UNIT}|(?:{_EACH})\b)(?:\^(?P<power>[23]))?(?![\d/'-])(?P<dot>\.(?![\w.]))?"
)
def _rate(match: Match) -> str:
    """3/lb, or words/min."""
    if len(match["per"]) < 3 and not (match["shape"] or match["power"]) and not before(match, r"\d|dollars?|cents?"):
        return match[0]
    shape = _POWERS.get((match["shape"] or "")[:2] or match["power"], "")
    name = unit_name(match["per"])
    return f" per {shape}{name}" + ((match["dot"] or "") if name == match["per"] else full_stop(match, "[A-Z]"))


WITHOUT_NUMBER.replace(rf"(\bper [a-z]{{3,12}}) ?/ ?(?P<per>{UNIT}|(?:{_EACH})\b)", lambda match: match[1] + per(match))


@UNITS.on(r"(?<![\w/.,])(\d{1,3}(?:\.\d\d?)?)/(\d{1,3}(?:\.0)?)(?![\w/]|\.\d)")
def _rating(match: Match) -> str:
    is_sum = before(match, r"[=+*^] ?|times |minus +") or after(match, r" ?[=+*^]| (?:times|minus|is|equals)\b")
    is_scale = "." in match[1] and match[2] in ("5", "10", "4.0", "5.0") and not is_sum
    is_score = is_scale or before(match, r"(?i:\b(?:rated|rating|score[ds]?))(?: is| was| of|:)? ")
    return f"{match[1]} out of {match[2]}" if is_score and float(match[1]) <= float(match[2]) else match[0]


@UNITS.on(rf"(?<![\d/])(?<!\d[.,]){_FRACTION}(?:ths?|rds?)?")
def _bare_fraction(match: Match) -> str:
    top, bottom = map(int, re.findall(r"\d+", match[0])[-2:])
    if match[0] == "1/2" and after(match, " (?:an?|the|of)\\b"):
        return "half"
    is_score = before(match, r"(?i:rated?|rating|score[ds]?|page|step|gave it):? ") or after(match, " stars?")
    if is_score or (top > 1 and match[0].endswith(("/10", "/100")) and not after(match, " of")):
        return match[0].replace("/", " out of ")
    return f" {_amount(match[0])} " if 0 < top < bottom else match[0]


@WITHOUT_NUMBER.on(r"(?<![\w/])(?:(k?g|lb|[kM]?W)/)?([ckm]?m|ft|yd|mi|(?<=\d )in)\^([23])\b")
def _area_or_volume(match: Match) -> str:
    if before(match, r"[-=+] ?") or after(match, r" ?[-=+]"):
        return match[0]
    name = _POWERS[match[3]] + unit_name(match[2])
    if match[1]:
        return f"{plural_unit(unit_name(match[1]))} per {name}"
    return name if before(match, r"\b(?:per|an?|each|one|1) ") else plural_unit(name)


@WITHOUT_NUMBER.on(
    r"(?<![\w/.-])(?:(?P<unit>inHg|mmHg|[kMGT]Wh|[kMG]Hz|[kMG]bps|[khM]Pa|mAh|(?:km|m|ft|mg|kg|mmol|MB|GB)(?=/))"
    r"(?:/(?P<per>hr?|s|d[lL]|kg|L))?|(?:(?<=\bin )|(?<=\bper ))(?P<short>mm|cm|km|kg|mg|ml|lbs?))(?![\w/'-])"
)
def _unit_alone(match: Match) -> str:
    name = unit_name(match["unit"] or match["short"])
    return (name if before(match, r"\b(?:per|an?|each|one) ") else plural_unit(name)) + per(match)


# Powers, and scientific notation with its units.

POWERS = Rules()

_EXPONENT = r"\^(?P<exponent>[-+]?\d{1,3})(?!\.?\d)"


def power(exponent: str) -> str:
    value = int(exponent)
    if value <= 0:
        return f"to the power of {'minus ' * (value < 0)}{cardinal(-value)}"
    return {2: "squared", 3: "cubed"}.get(value) or f"to the {ordinal(value).removeprefix('one ')}"


POWERS.replace(r"(?<=\d)[eE]([-+]?\d{1,3})\b(?<![a-zA-Z]\d[eE]\d)", r" times 10^\1")
POWERS.replace(r"\^[({]([-+]?\d{1,3})[)}]", r"^\1")
POWERS.replace(r"(?<=\d) ?[xX×·⋅∙] ?(?=\d{1,3}\^)", " times ")


@POWERS.on(rf"(?<![\w.,])10{_EXPONENT}(?: ?(?!in\b|us\b)(?P<unit>{UNIT})(?![\^\d']){PER})?")
def _power_of_ten(match: Match) -> str:
    unit = f" {plural_unit(unit_name(match['unit']))}{per(match)}" if match["unit"] else ""
    return f"ten {power(match['exponent'])}{unit} "


@POWERS.on(_EXPONENT + r"(?<!\^[23])(?:th\b)?")  # 2 and 3 may belong to a unit
def _power(match: Match) -> str:
    return f" {power(match['exponent'])} "


# Amounts of money, and millions written as a letter.

MONEY = Rules()
DECIMAL_COMMAS = Rules()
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


_LOCAL_CURRENCY = "(?:[Kk]r|zl|Kc|Ft|lei|Fr|kroner|kronor|francs|zloty|SEK|NOK|DKK|PLN|CZK|HUF|RON)"
_WITH_A_COMMA = r"(?<![\d.,])(?P<whole>\d{1,3}(?:[. ]\d{3}){1,4}|\d{1,12}),(?P<part>\d\d?)(?![,.]?\d)"


@DECIMAL_COMMAS.on(rf"(?<![A-Za-z])(?P<sign>{_CURRENCY}) ?{_WITH_A_COMMA}(?!{_SCALE})")
@DECIMAL_COMMAS.on(rf"{_WITH_A_COMMA} ?(?P<sign>{_CURRENCY}|(?:euro|dollar|pound)s?\b)(?!\w)")
def _price_with_a_comma(match: Match) -> str:
    """As much of Europe writes it. No thousands have only two digits after their comma."""
    name = _CURRENCIES.get(match["sign"].strip(), match["sign"].removesuffix("s"))
    whole, cents = int(re.sub(r"\D", "", match["whole"])), int(match["part"].ljust(2, "0"))
    if not whole and name.split()[-1] in _HUNDREDTHS:
        return f" {_with_cents(f'0.{cents}', name)} "
    return f" {cardinal(whole)} {name if whole == 1 else plural_unit(name)} {cardinal(cents) if cents else ''} "


DECIMAL_COMMAS.replace(
    rf"{_WITH_A_COMMA}(?= ?(?!in\b|us\b|um\b|ha\b){UNIT}|{_SCALE}| ?{_LOCAL_CURRENCY}\b)",
    lambda match: re.sub(r"\D", "", match["whole"]) + f".{match['part']}",
)


@MONEY.on(rf"(?<![\w.,]){_AMOUNT} ?(?P<sign>{_CURRENCY})(?!\w){PER}")
@MONEY.on(rf"(?<![A-Za-z])(?P<sign>{_CURRENCY}) ?(?:{_FROM})?{_AMOUNT}(?: (?:USD|dollars|euros|pounds)\b)?{PER}")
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


@MONEY.on(rf"(?<![\w/])(?<!\d[.,])({NUMBER})(bn\b|(?i:m)(?= (?:{_COUNTED})\b)|[MB](?= [a-z]+s\b))")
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


# Lengths of time whose unit is one letter, told from decades ("the 30s") and from meters ("a 100m race").

DURATIONS = Rules()

_TIME_UNITS = table("y year, w week, d day, h hour, m minute, s second")
_START = r"(?<![\w.,'$£€])"
_ABOUT = r"(?:(?:about|around|only|just|another|under|over|up to|at least|(?:less|more) than) |~){0,2}"
_FROM_TIME = r"(?:\d{1,2}[smd]?(?: to | or | ?[-–] ?))?"
_WAITING = (
    r"wait(?:s|ed|ing)?(?: for)?|(?:sleep|pause)(?: for)?|last(?:ed|s)|"
    r"(?:time-?out|delay|duration|eta|elapsed|uptime|ttl|cooldown|runtime)(?: is| of| to| was|:| =)?|"
    r"(?:retry(?:ing)?|again|back|ready|done|(?:re)?start(?:s|ing)?|ends|expir(?:es|ing)|finish(?:ed|es)?|complete[ds]?|"
    r"passed|load(?:ed|s)|refresh(?:es|ing)?|reconnecting|redirecting|closing|arriv(?:es|ing)) in|"
    r"(?:times?d? out|expires?|retry) after"
)
_BEFORE_DECADE = r"(?i:\b(?:the|his|her|their|my|your|early|late|mid|low|high|upper|lower|for over|for under))[ -]"
_TIMED = r" (?:time-?out|delay|timer|cooldown|countdown|pause|wait)\b"
_PHRASE_ENDS = (
    r"$| ?[^\w '-]| -| (?:and|or|then|to|before|after|until|while|when|if|so|but|on|in|at|of|for|with|per|each|between|"
    r"more|longer|now|once|twice|total|flat|the|it|you|we|I|[a-z]+ly)\b"
)


def _named(count: str, letter: str, is_singular: bool = False) -> str:
    return f"{count} {_TIME_UNITS[letter]}{'' if is_singular or count == '1' else 's'}"


@DURATIONS.on(
    _START + r"(?=\d+[dhm] ?\d)(?:\d{1,3}d ?)?(?:\d{1,3}h ?)?(?:\d{1,2}m ?)?(?:\d{1,2}(?:\.\d{1,3})?s)?(?<! )\b"
)
def _several(match: Match) -> str:
    parts = re.findall(r"([\d.]+)([dhms])", match[0])
    return " ".join(_named(*part) for part in parts) if len(parts) > 1 else match[0]


@DURATIONS.on(_START + r"(\d{1,2})s(?: ?[-–] ?| to )(\d{1,3})s\b")
def _range(match: Match) -> str:
    return f"{match[1]} to {match[2]} seconds" if _is_seconds(match) else match[0]


@DURATIONS.on(_START + r"(\d{1,3})([smdwy])\b(?![/^'])")
def _single(match: Match) -> str:
    if after(match, _TIMED):
        return _named(match[1], match[2], is_singular=True)
    is_time = {"s": _is_seconds, "m": _is_minutes}.get(match[2], _is_days_or_more)
    return _named(match[1], match[2]) if is_time(match) else match[0]


def _follows(match: Match, cues: str) -> bool:
    return before(match, rf"(?i:\b(?:{cues}) {_ABOUT}){_FROM_TIME}")


def _is_seconds(match: Match) -> bool:
    may_be_era = int(match[1]) >= 50
    if before(match, _BEFORE_DECADE) or (may_be_era and before(match, "(?i:back in) ")):
        return False
    if _follows(match, _WAITING) or after(match, r" (?:ago|later|earlier|left|remaining)\b"):
        return True
    cues = (
        r"for|every|after|within|about|took|takes?|in (?:under|just|only|less than)|hold|rest|first|last|next|\d+k?m in"
    )
    return _follows(match, cues) and (not may_be_era or after(match, _PHRASE_ENDS))


def _is_minutes(match: Match) -> bool:
    has_taken = _follows(match, "took|takes") and after(match, r"$|[.,;!?)]| to [a-z]")
    return len(match[1]) < 3 and (has_taken or _follows(match, _WAITING) or after(match, r" (?:ago|from now)\b"))


def _is_days_or_more(match: Match) -> bool:
    if after(match, r" ago\b") or _follows(match, "expires in|wait"):
        return True
    is_cued = _follows(match, f"{_WAITING}|took|takes|every|after|within|last|past") and after(match, _PHRASE_ENDS)
    return is_cued and match[0] not in ("2d", "3d")
