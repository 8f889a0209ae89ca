"""Written text in any language but English, to the words that espeak will read."""

import re
from decimal import Decimal

from varstok_tts.text.characters import LETTER
from varstok_tts.text.english.punctuation import breaks_off, tidy
from varstok_tts.text.english.rules import KEPT, PRODUCT, Match, after, before, table, word_set
from varstok_tts.text.english.say_as import SPELLED
from varstok_tts.text.traced import Traced

# The languages whose whole numbers num2words spells well, with their word for a decimal comma. espeak reads the rest.
_DECIMAL_WORDS = table(
    "cs celá, de Komma, es coma, fr virgule, it virgola, nl komma, pl przecinek, pt vírgula, ru, uk кома"
)
_MINUS = table("es menos, fr moins, it meno, nl min, pt menos, ru минус, uk мінус")
_DIALECTS = {"fr-be": "fr_BE", "fr-ch": "fr_CH", "pt-br": "pt_BR"}
_CURRENCIES = {"€": "EUR", "$": "USD", "£": "GBP", "₽": "RUB", "₴": "UAH", "¥": "JPY", "₹": "INR"}
_CURRENCY = f"[{''.join(_CURRENCIES)}]"
SIGNS = "%&+=@°§×÷" + "".join(_CURRENCIES)
"""Symbols that espeak has a name for, in most languages."""

_WHOLE = r"[1-9]\d{0,2}(?:(?:[. ]\d{3}){1,4}|(?:,\d{3}){2,4})(?!\d)|\d+"
_NUMBER = rf"(?<![\d.,:])(?P<whole>{_WHOLE})(?:[.,](?P<fraction>\d+))?(?![.,:]?\d)"
_ORDINAL_ENDINGS = table("nl e|de|ste, fr er|e|ème, es \\.°, pt \\.°, ru -й|-ый|-ий|-ой")
_GERMAN_MONTHS = "Januar|Februar|März|April|Mai|Juni|Juli|August|September|Oktober|November|Dezember|Jahrhundert"
_ORDINALS_WITH_A_DOT = word_set("bs cs da de et fi hr hu is lb lv nb pl sk sl sr tr")

# Each script's own marks, as the Latin ones that are heard alike.
_OWN_MARKS = {".": "।॥۔።。։။", "?": "؟？፧", "!": "！", ",": "،、，፣၊՝()[]{}|•·", ";": "؛；፤", ":": "："}
_MARKS = {own: latin for latin, marks in _OWN_MARKS.items() for own in marks}
_TITLES = "dr|dra|prof|mr|mrs|st|sr|sra|ir|drs|hr|fr|nr|ул|проф"
# Common abbreviations, which espeak would spell. None of them ends a sentence.
_ABBREVIATIONS = {
    "de": "Dr. Doktor, Prof. Professor, Nr. Nummer, z.B. zum Beispiel, d.h. das heißt, bzw. beziehungsweise, ca. circa",
    "es": "Sr. señor, Sra. señora, Srta. señorita, Dr. doctor, Dra. doctora, p.ej. por ejemplo",
    "fr": "M. monsieur, Mme. madame, Mlle. mademoiselle, Dr. docteur, p.ex. par exemple",
    "hi": "डॉ. डॉक्टर",
    "it": "sig. signor, dott. dottor, prof. professor",
    "nl": "dhr. de heer, mevr. mevrouw, dr. dokter, nr. nummer, bijv. bijvoorbeeld, o.a. onder andere, ca. circa",
    "pt": "Sr. senhor, Sra. senhora, Dr. doutor, Dra. doutora",
    "ru": "т.е. то есть, т.к. так как, ул. улица, проф. профессор",
}
_WORD = (
    rf"(?:(?<!\S)'(?=[stnk] ))?(?:{LETTER}|{KEPT})+(?:['-]{LETTER}+)*"
    rf"|(?:(?<!\S)-)?\d+(?:[.,:]\d+)*|[{re.escape(SIGNS)}]"
)


def spell_out(text: Traced, language: str) -> Traced:
    """Words parted by one space, each with at most one of the marks `, ; : — . ? !` after it."""
    if text.text.isupper() and " " in text.text:  # espeak would spell the short words
        text = text.sub(rf"{LETTER}+", lambda word: _lower(word[0], language))
    for short, long in table(_ABBREVIATIONS.get(language.partition("-")[0], "")).items():
        pattern = f"[{short[0]}{short[0].upper()}]" + short[1:-1].replace(".", r"\. ?")
        text = text.sub(rf"(?<![\w.]){pattern}\.(?= ?\w)", f"{long} ")
    text = spell_numbers(text.sub(PRODUCT, "×"), language)
    text = text.sub(rf"(?<!{LETTER})({LETTER}|(?i:{_TITLES}))\.", _without_dot)
    text = text.sub(rf"(?<={LETTER}|\d)\.(?=( ?){LETTER})", _dot_within_sentence)
    text = text.sub(r"--+|(?<= )[-–](?= )", "—").sub(r"\.(?: ?\.)+", lambda dots: "," if _goes_on(dots) else ".")
    marks = str.maketrans(_MARKS | ({";": "?", "·": ";"} if language in ("el", "grc") else {}))
    return tidy(Traced(text.text.translate(marks), text.origins), breaks_off(text.text), _WORD)


def _lower(word: str, language: str) -> str:
    return (word.replace("I", "ı").replace("İ", "i") if language in ("tr", "az") else word).lower()


def _goes_on(mark: Match) -> bool:
    return mark.string[mark.end() : mark.end() + 3].lstrip()[:1].islower()


def _without_dot(short: Match) -> str:
    """A title or an initial ends no sentence, unless the text ends there. A lone small letter is often a word."""
    is_initial = short[1].isupper() or (short[1].islower() and (after(short, r" ?\w\.") or before(short, r"\b\w\. ?")))
    return f"{short[1]} " if (len(short[1]) > 1 or is_initial) and after(short, r" ?\w") else short[0]


def _dot_within_sentence(dot: Match) -> str:
    """Before a small letter, the dot is an abbreviation's, unless the writer uses no capitals."""
    has_capitals = any(map(str.isupper, dot.string[max(0, dot.start() - 200) : dot.start() + 200]))
    return " " if _goes_on(dot) and (has_capitals or not dot[1]) else "."


def spell_numbers(text: Traced, language: str) -> Traced:
    """Numbers as words where num2words knows the language, and otherwise as the digits that espeak reads."""
    if not re.search(r"\d", text.text):
        return text
    family = language.partition("-")[0]
    text = text.sub(r"(?![0-9])\d", lambda digit: str(int(digit[0])))
    text = text.sub(rf"({_CURRENCY}) ?(\d(?:[\d.,]{{0,20}}\d)?)(?:,-)?", r"\2 \1")
    if family == "de":
        text = text.sub(r"(?<![\d.,])(\d{1,2})\.(?= \w)", _german_ordinal)
    elif family in _ORDINALS_WITH_A_DOT:
        text = text.sub(r"(?<=\d)\.(?= )", lambda dot: "" if _goes_on(dot) else ".")
    if family not in _DECIMAL_WORDS:
        return text
    if endings := _ORDINAL_ENDINGS.get(family):
        text = text.sub(rf"\b(\d{{1,4}})(?:{endings})(?!\w)", lambda found: _words(int(found[1]), language, "ordinal"))
    if language == "es-419":  # which writes numbers as English does
        text = text.sub(r"(?<=\d),(?=\d{3}\b)", ".")
    text = text.sub(
        rf"(?P<minus>(?<!\S)-)?{_NUMBER}(?: ?(?P<currency>{_CURRENCY}))?", lambda found: _number(found, language)
    )
    return text.single_spaced()


def spoken_as(kind: str, written: str, language: str) -> str:
    """What SSML's `<say-as>` makes of some words, for the usual rules to read."""
    if kind in (*SPELLED, "digits", "number_digit", "telephone"):
        return " ".join(written.upper())
    is_spelled = language.partition("-")[0] in _DECIMAL_WORDS.keys() - {"cs"}
    whole = re.fullmatch(r"(\d{1,4})\.?", written)
    return _words(int(whole[1]), language, "ordinal") if kind == "ordinal" and whole and is_spelled else written


def _german_ordinal(found: Match) -> str:
    is_inflected = before(found, r"\b(?i:am|im|vom|zum|zur|beim|dem|den|des) ")
    if is_inflected or before(found, r"\b(?i:der|die|das) "):
        return _words(int(found[1]), "de", "ordinal") + "n" * is_inflected
    is_date = after(found, f" (?:{_GERMAN_MONTHS})")
    return _words(int(found[1]), "de", "ordinal") + "r" if is_date else found[0]


def _number(found: Match, language: str) -> str:
    family, digits, fraction = language.partition("-")[0], re.sub(r"\D", "", found["whole"]), found["fraction"] or ""
    currency = found["currency"] or ""
    if len(digits) > 15 or (len(digits) > 1 and digits[0] == "0") or before(found, r"\b0\d{1,4}[-/]"):
        words = " ".join(_words(int(digit), language) for digit in digits)
    else:
        is_year = family in ("de", "nl") and re.fullmatch(r"1[1-9]\d\d", found[0])
        words = _words(int(digits), language, "year" if is_year else "cardinal")
        currency = currency and _currency_name(currency, int(digits), family)
    if currency and len(fraction) == 2:
        words, currency = f"{words} {currency}", _words(int(fraction), language) if int(fraction) else ""
    elif fraction and family == "ru" and len(digits + fraction) < 10:
        words = _words(Decimal(f"{digits}.{fraction}"), language)
    elif fraction:
        words += f" {_DECIMAL_WORDS[family]} " + " ".join(_words(int(digit), language) for digit in fraction)
    words = f"{_MINUS.get(family, 'minus') if found['minus'] else ''} {words} {currency}".strip()
    return " " * before(found, r"\w") + words + " " * after(found, r"\w|-\d")


def _words(number: int | Decimal, language: str, kind: str = "cardinal") -> str:
    from num2words import num2words

    words = num2words(number, lang=_DIALECTS.get(language, language.partition("-")[0]), to=kind).replace(",", "")
    # espeak misplaces the stresses of long compounds.
    return re.sub(r"(honderd|duizend|hundert|tausend)(?!ste|\b)", r"\1 ", words)


def _currency_name(sign: str, amount: int, family: str) -> str:
    """espeak has no names for currencies in these languages, which inflect them."""
    from num2words import CONVERTER_CLASSES

    converter = CONVERTER_CLASSES[family]
    forms = converter.CURRENCY_FORMS.get(_CURRENCIES[sign]) if family in ("cs", "pl", "ru", "uk") else None
    return converter.pluralize(amount, forms[0]) if forms else sign
