"""Typographic, accented and invisible characters to their plain forms."""

import re
import unicodedata
from functools import lru_cache

from varstok_tts.text.traced import Traced

_ESCAPE_SEQUENCE = re.compile(r"\x1b\[[0-9;?]{0,30}[a-zA-Z]")
# A soft hyphen, and what PDF readers put for a hyphen at a line end.
_BROKEN_WORD = re.compile(r"(?<=[^\W\d])(?:[\ufffe\uffff\x02]|\xad(?= ?\n))(?: ?\n *+| (?=[a-z]))?(?=[^\W\d])")
_COMPOUND_HEAD = re.compile(r"(?i)(?:\b(?:well|self|half|all|non|high|long|one|two|[a-z]{3,5}ty)|-\w+)$")
_SUFFIX = re.compile(r"(?:ish|less|ing|ed|er|est|ly|ness)(?:ly|ness|s)?\b")
EMOJI = "[⌚⌛⏩-⏺☀-♨♰-❧➔-➿⬅-⬇⬛⬜⭐⭕▶◀▪▫\U0001f1e6-\U0001f1ff\U0001f300-\U0001faff\ufe0f]"
MARKS = "".join(mark for mark in map(chr, range(0x300, 0x10A0)) if unicodedata.category(mark)[0] == "M")
LETTER = rf"(?:[^\W\d_]|[{MARKS}])"
"""Python's `\\w` lacks the combining marks that many scripts write vowels with."""
_NOT_ASCII = r"[^\n -~]"
_PLAIN = {
    **dict.fromkeys("‘’‚‛ʼʻ´′", "'"),
    **dict.fromkeys("“”„‟«»‹›″", '"'),
    **dict.fromkeys("‐‑‒−", "-"),
    **dict.fromkeys("―⸺⸻─━﹘", "—"),
    **dict.fromkeys("\x85\u2028\v", "\n"),
    **dict.fromkeys("\u2029\f", "\n\n"),
    "º": "°",
    "˚": "°",
    "⁄": "/",
    "ⁿ": "^n",
    "˒": ",",
    "™": "",
    "℠": "",
}
_UNACCENTED = {mark: f"{plain} " for mark, plain in zip("。、，？！；：", ".,,?!;:", strict=True)}
_UNACCENTED |= {"ð": "th", "Ð": "Th"}
# Greek, Cyrillic, Armenian and Georgian, which write each vowel and consonant as Latin does.
_ALPHABETIC = "[Ά-ϿЀ-ҁҊ-ԯԱ-Ֆա-ևႠ-ჿᲐ-Ჿἀ-ῼ]"
ALPHABETS = f"{_ALPHABETIC}+"
_GREEK = r"(?<![Ͱ-Ͽἀ-῿])[Α-Ωα-ω](?![Ͱ-Ͽἀ-῿])"
SUPERSCRIPT_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_SUPERSCRIPTS = SUPERSCRIPT_DIGITS + "⁻"


def clean(text: str, keep_emoji: bool = False) -> str:
    """Text in any language, with plain quotes and spaces, composed accents, and no emoji or control characters."""
    text = _ESCAPE_SEQUENCE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
    text = _BROKEN_WORD.sub(mend_word, text)
    text = re.sub(f"(?!{EMOJI}){_NOT_ASCII}" if keep_emoji else _NOT_ASCII, lambda found: _plain(found[0]), text)
    # Composing a long pile of accents takes quadratic time.
    return unicodedata.normalize("NFC", re.sub(r"[^\w\x00-\x7f]{30,}", " ", text))


def mend_word(gap: re.Match[str]) -> str:
    """A hyphen at a line end splits one word, unless what comes before it usually starts a compound."""
    is_compound = gap[0][0] != "\xad" and _COMPOUND_HEAD.search(gap.string[max(0, gap.start() - 20) : gap.start()])
    return "-" if is_compound and not _SUFFIX.match(gap.string, gap.end()) else ""


@lru_cache(4096)
def _plain(character: str) -> str:
    category = unicodedata.category(character)
    if character in _PLAIN:
        return _PLAIN[character]
    if character.isspace():
        return " "
    if category in ("Cf", "Me") or "\ufe00" <= character <= "\ufe0f":
        return ""
    if character in _SUPERSCRIPTS or character in "。、，？！；：ำ":
        return character
    if category[0] == "C" or (category in ("So", "Sk") and character not in "°℃℉©№♯⌘⌥⇧⌃"):
        return " "
    folded = unicodedata.normalize("NFKC", character)
    return f" {folded.replace('⁄', '/')}" if "⁄" in folded else folded


def to_latin(text: Traced) -> tuple[Traced, list[str]]:
    """Cleaned text without accents or words in scripts other than `ALPHABETS`, and those words.

    A lone Greek letter is named.
    """
    if text.text.isascii():
        return text, []
    text = text.sub(
        f"[{_SUPERSCRIPTS}]+", lambda power: "^" + unicodedata.normalize("NFKC", power[0]).replace("−", "-")
    )
    text = text.sub(r"(?<=\d) ?μ(?=[a-zA-Z]\b)", "u")
    text = text.sub(r"(?<=\d) ?(k?)Ω", lambda unit: " kilohms" if unit[1] else " ohms")
    text = text.sub(_GREEK, _greek_name).sub(_NOT_ASCII, lambda found: _unaccented(found[0]))
    foreign = {each for each in set(text.text) if not each.isascii() and unicodedata.category(each)[0] in "LM"}
    foreign = {each for each in foreign if not re.match(_ALPHABETIC, each)}
    if not foreign:
        return text, []
    word = f"[{''.join(sorted(foreign))}]+"
    return text.sub(word, " "), re.findall(word, text.text)


def transliterated(word: re.Match[str]) -> str:
    from anyascii import anyascii

    latin = re.sub("[^A-Za-z]", "", anyascii(word[0]))
    return latin.upper() if word[0].isupper() and len(word[0]) > 1 else latin


def _greek_name(letter: re.Match[str]) -> str:
    return f" {unicodedata.name(letter[0], '').rpartition(' ')[2].lower().replace('lamda', 'lambda')} "


@lru_cache(4096)
def _unaccented(character: str) -> str:
    if character in _UNACCENTED:
        return _UNACCENTED[character]
    if character.isdecimal():
        return str(int(character))
    if "\u0300" <= character <= "\u036f":
        return ""
    base = unicodedata.normalize("NFKD", character)[0]
    if not base.isascii() and unicodedata.name(base, "").startswith(("LATIN SMALL", "LATIN CAPITAL")):
        from anyascii import anyascii

        return anyascii(base)
    return base if base.isascii() and character not in _SUPERSCRIPTS and character != "≠" else character
