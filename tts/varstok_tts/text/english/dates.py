"""Dates, times of day and Bible verses. A date in figures is read month first unless that cannot be."""

import re

from varstok_tts.text.english.numbers import cardinal, in_pairs, number, ordinal, plural, two_digits
from varstok_tts.text.english.rules import Match, Rules, after, any_of, before, full_stop, spell, table, word_set

# Chapters and verses of the Bible, which look like times of day and ratios.

VERSES = Rules()

_BOOKS = word_set("""
    Genesis Exodus Leviticus Numbers Deuteronomy Joshua Judges Ruth Samuel Kings Chronicles Ezra Nehemiah Esther Job
    Psalm Psalms Proverbs Ecclesiastes Solomon Songs Isaiah Jeremiah Lamentations Ezekiel Daniel Hosea Joel Amos Obadiah
    Jonah Micah Nahum Habakkuk Zephaniah Haggai Zechariah Malachi Matthew Mark Luke John Acts Romans Corinthians
    Galatians Ephesians Philippians Colossians Thessalonians Timothy Titus Philemon Hebrews James Peter Jude Revelation
""")
_SHORT = table("""
    Gen Genesis, Exod Exodus, Lev Leviticus, Num Numbers, Deut Deuteronomy, Judg Judges, Kgs Kings, Chron Chronicles
    Neh Nehemiah, Ps Psalm, Prov Proverbs, Eccl Ecclesiastes, Isa Isaiah, Jer Jeremiah, Ezek Ezekiel, Zech Zechariah
    Mt Matthew, Mk Mark, Lk Luke, Jn John, Rom Romans, Cor Corinthians, Gal Galatians, Eph Ephesians, Col Colossians
    Thess Thessalonians, Heb Hebrews, Jas James, Pet Peter, Rev Revelation
""")
# Without a dot, these are people.
_NICKNAMES = table("Josh Joshua, Sam Samuel, Dan Daniel, Matt Matthew, Phil Philippians, Tim Timothy")
_IN_PARTS = word_set("Samuel Kings Chronicles Corinthians Thessalonians Timothy Peter John")
_NUMBER = r"[1-9]\d{0,2}"


@VERSES.on(
    rf"\b(?:(?P<part>[123]) ?)?(?P<book>{any_of(_BOOKS)}|{any_of(_SHORT)}\.?|{any_of(_NICKNAMES)}(?:\.|(?<=\d ...))) "
    rf"(?P<chapter>{_NUMBER}):(?P<verse>{_NUMBER})(?:[-–](?:(?P<last_chapter>{_NUMBER}):)?(?P<last>{_NUMBER}))?"
    r"(?![\w]|[-–:.]\d| ?(?i:[ap]\.?m)\b)"
)
def _reference(match: Match) -> str:
    """The words "chapter" and "verse" are left out, since "Mark 2:30-3:15" may be an appointment."""
    written = match["book"].rstrip(".")
    book = _SHORT.get(written) or _NICKNAMES.get(written, written)
    if match["part"]:
        book = f"{ordinal(match['part']) if book in _IN_PARTS else match['part']} {book}"
    end = " ".join(map(cardinal, filter(None, match.group("last_chapter", "last"))))
    pause = "," if end and not match["last_chapter"] else ""
    return f"{book} {cardinal(match['chapter'])}{pause} {cardinal(match['verse'])}" + (f" to {end}" if end else "")


# Dates and times of day.

RULES = Rules(keep_capital=True)

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_DAYS = word_set("monday tuesday wednesday thursday friday saturday sunday")
_MONTH = "(?i:{})".format("|".join([*MONTHS, r"(?:jan|feb|mar|apr|jun|jul|aug|sept?|oct|nov|dec)\b\.?"]))
_MONTH_NAME = "(?i:{}|jan|feb|mar|apr|jun|jul|aug|sept?|oct|nov|dec)".format("|".join(MONTHS))
_YEAR = r"[12]\d{3}|\d\d"
_WEEKDAY = r"(?:Mon|Tues?|Wed|Thu|Thurs?|Fri|Sat|Sun)\b"
_DAY = r"(?:3[01]|[12]\d|0?[1-9])"
_TH = "(?i:st|nd|rd|th)"
_HALF_DAY = r"(?i:[ap]\.m\b\.?|[ap]m\b)"
_CLOCK = rf"\d{{1,2}}(?::\d\d ?{_HALF_DAY}?| ?{_HALF_DAY})"
_ZONE = "(?i:[ecmp][sd]?t|utc|gmt|bst|cet)"
_OCCASIONS = r"christmas|eve|halloween|thanksgiving|easter|\w+day|'s day|anniversary|wedding|party|deadline|date"
_NEW_SENTENCE = rf"(?!(?i:{'|'.join([*sorted(_DAYS), *MONTHS])}|eastern|central|pacific)|{_ZONE}\b|{_WEEKDAY})[A-Z]"


def _month(written: str) -> str:
    return next(month for month in MONTHS if month.startswith(written[:3].lower()))


def _weekday(written: str) -> str:
    return next(day for day in _DAYS if day.startswith(written[:3].lower()))


def _year(written: str) -> str:
    return in_pairs(written) if len(written) == 4 else two_digits(written)


@RULES.on(rf"(?<![\w/.-])(?P<month>{_MONTH_NAME})(?P<gap>[-/.])(?P<day>{_DAY})(?P=gap)(?P<year>{_YEAR})(?![\w/])")
@RULES.on(rf"(?<![\w/.-])(?P<year>[12]\d{{3}})(?P<gap>[-/.])(?P<month>{_MONTH_NAME})(?P=gap)(?P<day>{_DAY})(?![\w/])")
def _named_month(match: Match) -> str:
    return f"{_month(match['month'])} {ordinal(match['day'])} {_year(match['year'])}"


RULES.replace(
    rf"(?<![\w/.-])({_DAY})([-/.]?)({_MONTH_NAME})\2({_YEAR})(?![\w/])",
    lambda match: (
        f"{'the ' * (not before(match, '[Tt]he '))}{ordinal(match[1])} of {_month(match[3])} {_year(match[4])}"
    ),
)
RULES.replace(rf"(?<![\w/-])(?<!\d )(?=[A-Z])({_MONTH_NAME})[-/](?=(?:[12]\d{{3}}|{_DAY})(?![\w/-]))", r"\1 ")


RULES.replace(rf"(?i)\b(?=(?:mon|tue|thu|fri))({_WEEKDAY}(?:[-–/]{_WEEKDAY}){{1,6}})", lambda match: match[1].title())
RULES.replace(r"(?<![\w/-])M(?:WF|/W/F)(?![\w/-])", "Mon/Wed/Fri")
RULES.replace(
    r"(?<![\w/-])M[-–](F|Th|Sa|Su|Fri|Thu|Sat|Sun)(?![\w/-]| (?:ratio|cable|adapter|connector))",
    lambda match: f"monday to {_weekday(match[1])}",
)


@RULES.on(rf"\b({_WEEKDAY})\.? ?(?:[-–]|to|through) ?({_WEEKDAY})\.?")
def _weekdays(match: Match) -> str:
    return f"{_weekday(match[1])} to {_weekday(match[2])}{full_stop(match)}"


@RULES.on(rf"\b{_WEEKDAY}(?:\.?(?: ?[/&] ?|,? (?:and|or|&) |, ){_WEEKDAY}){{1,6}}\.?")
def _weekday_list(match: Match) -> str:
    days = re.sub(rf"({_WEEKDAY})\.?", lambda day: _weekday(day[1]), match[0])
    return re.sub(" ?/ ?", ", ", days) + full_stop(match)


@RULES.on(rf"\b{_WEEKDAY}\.?")
def _short_weekday(match: Match) -> str:
    is_word = match[0][:3] in ("Sat", "Sun", "Wed", "Mon")
    in_date = after(match, rf",? \(?(?:{_MONTH} \d|\d{{1,2}}(?:[ :/]|[ap]m|{_TH})|at \d)") and not before(
        match, "[Tt]he "
    )
    in_hours = after(match, rf":? (?:{_CLOCK}|\d\d? ?[-–] ?\d|(?i:closed|noon)\b)") or (
        before(match, r"(?i:\b(?:open|closed)):? ") and (match[0][-1] == "." or after(match, r"$|[,;)!]| \d"))
    )
    in_list = before(match, r"[a-z]day(?:,| &| and| or) ") and (match[0][-1] == "." or after(match, r"$|[,;:)]| \d"))
    is_day = in_date or in_list or (in_hours and not before(match, "[Tt]he "))
    if is_word and not is_day and not before(match, r"\b(?:on|next|last|this|every|by|until) |/\d\d? \("):
        return match[0]
    return _weekday(match[0]) + full_stop(match)


@RULES.on(rf"(?<![\d/.-])([12]\d{{3}})([-/.])(1[0-2]|0?[1-9])\2({_DAY})(?![\d/]|[.-]\d)(T(?=\d\d:))?")
def _year_first(match: Match) -> str:
    return f" {MONTHS[int(match[3]) - 1]} {ordinal(match[4])} {_year(match[1])}{' at ' if match[5] else ''}"


@RULES.on(rf"(?<![\w/.-])({_DAY})([-/.])({_DAY})\2([12]\d{{3}}|(?<=/)\d\d)(?![\d/]|\.\d)")
def _year_last(match: Match) -> str:
    month, day = int(match[1]), int(match[3])
    if month > 12 or (match[2] == "." and day <= 12):  # dots are the European way
        month, day = day, month
    return f"{MONTHS[month - 1]} {ordinal(day)} {_year(match[4])}" if month <= 12 else match[0]


RULES.replace(r"(?i)\bexp\b\.?(?=:? \d\d?/\d\d)", "expires")


RULES.replace(r"(?<=\d/(?:19|20)\d\d) ?[-–] ?(?=\d\d?/(?:19|20)\d\d\b)", " to ")


@RULES.on(r"(?<![\w/.,$-])(1[0-2]|0?[1-9])/((?:19|20)\d\d|[2-4]\d)(?![\w/]|[.,]\d)")
def _month_and_year(match: Match) -> str:
    if len(match[2]) == 2:
        expires = r"(?i:\b(?:expir\w+(?: date| in)?(?: is)?|(?:valid|good) (?:thru|through|until))):? "
        is_card = before(match, r"(?i:\b(?:card|visa|mastercard|amex|passport|license)\b.*|thru:? )")
        is_date = before(match, expires) and (is_card or int(match[2]) > 31 or after(match, r",? CV[VC]"))
    else:
        is_cued = before(match, r"(?i:\b(?:expir\w+|since|until|from|in|by|dated?|thru|through)):? |\d{4} to ")
        is_law = before(match, r"(?i:\b(?:no\.?|number|regulation|directive|decision|law|act)) |\) ")
        is_date = (is_cued or len(match[1]) == 2) and not is_law and not after(match, r" (?:of|s|sec\w*)\b")
    return f"{MONTHS[int(match[1]) - 1]} {_year(('20' + match[2])[-4:])}" if is_date else match[0]


@RULES.on(r"(?<![\d/])(1[3-9]|2\d|3[01])/(1[0-2]|0?[1-9])(?![\d/])")
def _day_and_month(match: Match) -> str:
    is_date = before(match, rf"(?i:{'|'.join(sorted(_DAYS))}),? \(?") and match[0] != "24/7"
    return f"the {ordinal(match[1])} of {MONTHS[int(match[2]) - 1]}" if is_date else match[0]


@RULES.on(rf"(?<![\d/])(1[0-2]|0?[1-9])/({_DAY})(?![\d/])(?:(?: ?[-–] ?| to )(1[0-2]|0?[1-9])/({_DAY})(?![\d/]))?")
def _month_and_day(match: Match) -> str:
    weekday = f"(?i:{'|'.join(sorted(_DAYS))})"
    is_no_fraction = int(match[2]) > 10 and int(match[2]) not in (12, 16, 20)
    is_date = (
        before(match, rf"(?i:\b(?:on|due|until|since|\w+day,?|dated?:?|deadline:?)) |{weekday}: ")
        or (before(match, rf"{weekday},? [(\[]") and after(match, r"[)\],]| at"))
        or after(match, rf",? \(?{weekday}")
        or (
            before(match, rf"(?i:\b(?:{_OCCASIONS}) (?:is|was|will be)) ")
            and after(match, r"$|[.,;!?)]| (?:at|this)\b")
        )
        or (is_no_fraction and before(match, r"(?i:\b(?:by|from|before|after|through|starting|ends|expires)) "))
        or (len(match[1]) == len(match[2]) == 2 and match[1][0] == "0")
    )
    if not is_date or after(match, " (?:of|cup|inch|t[bs])") or match[0] == "9/11":
        return match[0]
    days = [match.group(1, 2), match.group(3, 4)][: 2 if match[3] else 1]
    return " to ".join(f"{MONTHS[int(month) - 1]} {ordinal(day)}" for month, day in days)


@RULES.on(rf"(?<![\w.,:$])({_DAY}){_TH}?(?: ?[-–] ?({_DAY}){_TH}?)?(?: of |[ -])({_MONTH})(?![a-zA-Z]| {_DAY}\b)-?")
def _day_first(match: Match) -> str:
    if match[3] in ("may", "march") and not after(match, r",? \d{4}|$|[.,]"):
        return match[0]
    last = f" to the {ordinal(match[2])}" if match[2] else ""
    article = "" if before(match, r"(?i:\bthe) ") else "the "
    return f"{article}{ordinal(match[1])}{last} of {_month(match[3])}{full_stop(match, '[A-Z]')} "


@RULES.on(rf"\b({_MONTH}) ({_DAY}){_TH}?(?: ?[-–] ?({_DAY}){_TH}?)?(?![\w%]|[.,:/]\d)")
def _month_first(match: Match) -> str:
    if match[1] in ("may", "march") and after(match, r" (?!at\b|and\b|\d)\w") and not before(match, r"\b(?:on|by) "):
        return match[0]
    return f"{_month(match[1])} {ordinal(match[2])}" + (f" to {ordinal(match[3])}" if match[3] else "")


RULES.replace(rf"\b({_MONTH})(,? )([12]\d{{3}})\b", lambda match: _month(match[1]) + match[2] + _year(match[3]))
RULES.replace(
    r"\b(?:Feb|Apr|Aug|Sept?|Oct|Nov|Dec)\b\.?|(?:(?<=in )|(?<=of )|(?<=since ))(?:Jan|Mar|Jun|Jul)\.",
    lambda match: _month(match[0]) + full_stop(match),
)


@RULES.on(rf"(?i)\b(GMT|UTC)([-–+])(1[0-4]|0?\d)(?::?([0-5]\d))?(?![\d:]| ?{_HALF_DAY}| (?:GMT|UTC))")
def _zone_offset(match: Match) -> str:
    minutes = f" {cardinal(match[4])}" if int(match[4] or 0) else ""
    return f"{match[1]} {'plus' if match[2] == '+' else 'minus'} {cardinal(match[3])}{minutes}"


@RULES.on(r"(?<![\d:.])(?:(\d{1,2}):)?(\d{1,2}):([0-5]\d)\.(\d{1,3})(?![\d:]|\.\d)")
def _stopwatch(match: Match) -> str:
    counts = [_count(count, unit) for count, unit in ((match[1], "hour"), (match[2], "minute")) if int(count or 0)]
    return f" {' '.join(counts)} {number(f'{int(match[3])}.{match[4]}')} seconds"


RULES.replace(rf"(?<![\d:])({_CLOCK}|\d{{1,2}}) ?[-–] ?(?={_CLOCK})", r"\1 to ")
RULES.replace(rf"(?<![\d:])({_CLOCK})[-–](?=\d|noon|midnight)", r"\1 to ")


@RULES.on(rf"(?<![\d:.$])(1[0-2]|0?[1-9])(?:[:.]([0-5]\d))?(?::([0-5]\d))? ?({_HALF_DAY})(?: ({_ZONE})\b)?")
def _twelve_hour(match: Match) -> str:
    minutes = f" {two_digits(match[2])}" if int(match[2] or 0) else ""
    seconds = f" and {_count(match[3], 'second')}" if int(match[3] or 0) else ""
    letters = spell(match[4] + (match[5] or ""))
    return f" {cardinal(match[1])}{minutes}{seconds} {letters}{full_stop(match, _NEW_SENTENCE)}"


@RULES.on(r"(?<![\d:])(\d{1,2}):([0-5]\d)(?::([0-5]\d)(?:Z\b)?)?(?!:?\d)")
def _twenty_four_hour(match: Match) -> str:
    hours, minutes = int(match[1]), int(match[2])
    if int(match[3] or 0):
        return f" {_count(match[1], 'hour')} {_count(match[2], 'minute')} and {_count(match[3], 'second')}"
    if minutes:
        return f" {cardinal(hours)} {two_digits(match[2])}"
    if hours in (0, 24):
        return " midnight"
    return f" {cardinal(hours)}" + ("" if after(match, " o'clock") else " o'clock" if hours <= 12 else " hundred")


def _count(written: str, unit: str) -> str:
    return f"{cardinal(written)} {unit if int(written) == 1 else plural(unit)}"


RULES.replace(
    r"(\d0'?[sS])( ?[-–] ?|/)(?='?(?:[12]\d)?\d0'?[sS]\b)",
    lambda match: match[1] + (" and " if match[2] == "/" else " to "),
)
RULES.replace(r"\b([12]\d\d0)[-–](?=(?:[12]\d)?\d0'?s\b)", r"\1s to ")


@RULES.on(r"(?<![\w.,$])'?([12]\d{2}0|[1-9]0|(?<=')00|(?<=s to )00)'?[sS]\b")
def _decade(match: Match) -> str:
    return plural(in_pairs(match[1]) if len(match[1]) == 4 else cardinal(match[1]) if int(match[1]) else "two thousand")


RULES.replace(r"(?<![\w'\"])'(\d\d)\b(?!')", lambda match: two_digits(match[1]))
RULES.replace(
    r"\b([12]\d{3})(?:[-–](?=0)|/)(\d\d)\b(?![-/]\d)", lambda match: f"{_year(match[1])} to {_year(match[2])}"
)
RULES.replace(r"\b(\d{3,4})(?= (?:BCE?|AD|CE|B\.C\.|A\.D\.)(?!\w))", lambda match: in_pairs(match[1]))
