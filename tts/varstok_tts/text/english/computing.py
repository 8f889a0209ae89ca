"""What is written about computers: addresses, paths, keys, menus and options."""

import re

from varstok_tts.text.english.numbers import digits, number
from varstok_tts.text.english.rules import Match, Rules, after, any_of, before, spell, table, word_set
from varstok_tts.text.english.vocabulary import INITIALISMS, SHORT_WORDS

# Addresses, handles, paths and file names.

WEB = Rules()

_SYMBOL_NAMES = table("""
    . dot, / slash, \\ backslash, @ at, - dash, _ underscore, : colon, ? question mark, = equals, & and, # hash
    % percent, + plus, ~ tilde
""")
_SAID_AS_WORDS = word_set("com org net gov biz dev app doc gif bin env git")
_ENDINGS = (
    "com|org|net|edu|gov|io|ai|co|uk|dev|app|info|biz|tv|fm|de|fr|ca|eu|au|ly|"
    "txt|pdf|docx?|xlsx?|pptx?|csv|json|ya?ml|toml|xml|html?|css|js|py|md|png|jpe?g|gif|wav|flac|mp[34]|zip|exe"
)
_OPENS_CLAUSE = (
    "an|and|but|or|so|then|the|this|that|there|it|he|she|we|they|you|my|if|when|what|how|no|yes|please|thanks"
)
_REST = r"[^\s<>\"()\[\]]{0,2000}[\w/]"


@WEB.on(r"(?<![\w.+-])(?:mailto:)?[\w.+-]{1,64}@[\w-]{1,63}(?:\.[\w-]{1,63}){1,8}")
@WEB.on(rf"(?i)\b(?:(?:https?|ftp)://|www\.){_REST}")
def _address(match: Match) -> str:
    address = re.sub(r"(?i)^(?:https?://|ftp://|mailto:)", "", match[0]).rstrip("/")
    parts = re.finditer(r"[A-Z]?[a-z]+|[A-Z]+|\d+|\S", address)
    name_end = address.find("@")
    return " " + " ".join(_part(part[0], in_name=part.start() < name_end) for part in parts)


def _part(part: str, in_name: bool) -> str:
    if part.isdigit():
        return number(part) if len(part) < 3 else digits(part)
    if not (part.isascii() and part.isalpha()):
        return _SYMBOL_NAMES.get(part, " " if part.isascii() else part)
    word = part.lower()
    is_name = in_name and re.fullmatch("[^aeiou][aeiou].", word) and word not in INITIALISMS
    is_word = is_name or len(word) > 3 or word in SHORT_WORDS or word in _SAID_AS_WORDS
    return word if is_word and len(word) > 1 else spell(word)


WEB.replace(rf"(?<![^\s(\"])(?:~|\.\.?|[\w-]{{1,60}}(?=/\.[a-z]))/(?=[\w.]){_REST}", _address)


@WEB.on(r"(?<![^\s(\"'])\.(?:[a-z][\w-]{1,60}(?:[./][a-z][\w-]{0,60}){0,8}|NET|DS_Store)\b")
def _dot_file(match: Match) -> str:
    """Read a dot file's name, but not the end of a spaced ellipsis, nor a full stop typed after its space."""
    is_prose = before(match, r"\. |\S[\"']") or re.fullmatch(_OPENS_CLAUSE, match[0][1:])
    return match[0] if is_prose else _address(match)


WEB.replace(r"(?<=[A-Z])\.NET\b", " dot net")
WEB.replace(r"(?<=\d)\.x\b", " point X")
WEB.replace(
    rf"(?<![\w.-])(?:[\w-]{{1,63}}\.){{1,8}}(?:{_ENDINGS}|{_ENDINGS.upper()})\b(?:(?::\d{{2,5}})?/{_REST})?", _address
)
WEB.replace(rf"(?<!\S)(?:~?/[\w.-]{{1,60}}/|[A-Z]:\\){_REST}", _address)
WEB.replace(rf"(?<!\S)\.(?i:{_ENDINGS})\b", _address)
WEB.replace(r"(?<![\w#])#(?=[a-zA-Z]{2})", " hashtag ")


# What is written about software: keys, menus, options and hexadecimal numbers.

INTERFACE = Rules()

_KEY_SIGNS = table("⌘ command, ⌥ option, ⇧ shift, ⌃ control")
_KEYS = table("cmd command, esc escape, opt option, del delete, fn function")
_MENUS = "File|Edit|View|Insert|Format|Tools|Window|Help|Settings|Preferences|Options|Menu|Start|Home|Control Panel"
_MENU_PATH = re.compile(
    rf"(?:\b(?:{_MENUS})|\b(?i:go to|navigate to|open|select|choose|click|tap|under) [A-Z][\w&' -]{{1,30}})"
    r"(?: > [A-Z][\w&' -]{1,30}){0,5}$"
)
_COMMON_OPTIONS = r"help|version|verbose|force|quiet|debug|output|config|dry-run|global|upgrade|recursive|no-[a-z]{3,}"
_PROSE = (
    r"(?:an?|and|as|but|or|the|that|to|if|in|it|of|for|so|not|no|yes|well|he|she|we|they|you|which|who|what)(?![\w-])"
)


@INTERFACE.on(r"([⌘⌥⇧⌃]{1,4})(?: ?([A-Z])\b(?!'))?")
def _key_signs(match: Match) -> str:
    if match[1] in "⇧⌃" and not match[2] and not after(match, r" ?[+⌘⌥]") and not before(match, r"[+⌘⌥] ?"):
        return " "  # an arrow
    return f" {' '.join(_KEY_SIGNS[sign] for sign in match[1])} {spell(match[2] or '')}"


@INTERFACE.on(rf"(?i)(?<![\w./-]){any_of(_KEYS)}\b(?!\.\w)")
def _key(match: Match) -> str:
    is_chord = after(match, r" ?\+ ?\w|-[A-Z]\b") or before(match, r"(?i:ctrl|alt|shift|cmd) ?\+ ?")
    return _KEYS[match[0].lower()].title() if is_chord or match[0] in ("Cmd", "Esc") else match[0]


@INTERFACE.on(r" > (?=[A-Z])")
def _menu_step(match: Match) -> str:
    return ", " if _MENU_PATH.search(match.string[max(0, match.start() - 120) : match.start()]) else match[0]


@INTERFACE.on(rf"(?<![^\s(])--(?=[a-z]{{2}})(?!{_PROSE})")
def _option(match: Match) -> str:
    """Prose also has two hyphens, for a dash."""
    is_named = after(match, rf"(?:{_COMMON_OPTIONS})(?![\w-]|--)|[a-z-]+(?:=| (?:flag|option|switch)\b| --[a-z])")
    is_given = before(match, r"(?i:\b(?:use|using|pass|add|run|try|set|flag|option|the|with)) | --[a-z][\w=-]+ ")
    is_command = before(match, r"\b(?:git|pip|npm|docker|python3?|curl|cargo|apt|sudo) (?:[\w.-]+ ){0,3}")
    return "dash dash " if is_named or is_given or is_command else match[0]


def _hexadecimal(written: str) -> str:
    return " ".join(digits(each) or spell(each) for each in written)


INTERFACE.replace(r"(?<![\w.])0[xX][\dA-Fa-f]{1,64}\b", lambda match: _hexadecimal(match[0]))


@INTERFACE.on(r"(?<![\w#&/])#((?:[\dA-Fa-f]{3}){1,2}|[\dA-Fa-f]{8})\b(?!-)")
def _colour(match: Match) -> str:
    """Read a colour's hex code, but not the hashtag #decade, order #482913 or apartment #12B."""
    code = match[1]
    is_mixed = len(code) > 3 and not code.isdigit() and not code.isalpha()
    is_repeated = re.fullmatch(r"(?i)([a-f0])\1+|(?:([a-f])\2){3}", code)
    is_named = before(match, r"(?i:\b(?:colou?r|background|hex|fill))(?: is| to|:)? ")
    return f" hash {_hexadecimal(code)}" if is_mixed or is_repeated or is_named else match[0]
