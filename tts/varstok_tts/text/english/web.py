"""Addresses, handles, paths and file names."""

import re

from varstok_tts.text.english.numbers.words import digits, number
from varstok_tts.text.english.rules import Match, Rules, before, spell, table, word_set
from varstok_tts.text.english.vocabulary import INITIALISMS, SHORT_WORDS

RULES = Rules()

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


@RULES.on(r"(?<![\w.+-])(?:mailto:)?[\w.+-]{1,64}@[\w-]{1,63}(?:\.[\w-]{1,63}){1,8}")
@RULES.on(rf"(?i)\b(?:(?:https?|ftp)://|www\.){_REST}")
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


RULES.replace(rf"(?<![^\s(\"])(?:~|\.\.?|[\w-]{{1,60}}(?=/\.[a-z]))/(?=[\w.]){_REST}", _address)


@RULES.on(r"(?<![^\s(\"'])\.(?:[a-z][\w-]{1,60}(?:[./][a-z][\w-]{0,60}){0,8}|NET|DS_Store)\b")
def _dot_file(match: Match) -> str:
    """Read a dot file's name, but not the end of a spaced ellipsis, nor a full stop typed after its space."""
    is_prose = before(match, r"\. |\S[\"']") or re.fullmatch(_OPENS_CLAUSE, match[0][1:])
    return match[0] if is_prose else _address(match)


RULES.replace(r"(?<=[A-Z])\.NET\b", " dot net")
RULES.replace(r"(?<=\d)\.x\b", " point X")
RULES.replace(
    rf"(?<![\w.-])(?:[\w-]{{1,63}}\.){{1,8}}(?:{_ENDINGS}|{_ENDINGS.upper()})\b(?:(?::\d{{2,5}})?/{_REST})?", _address
)
RULES.replace(rf"(?<!\S)(?:~?/[\w.-]{{1,60}}/|[A-Z]:\\){_REST}", _address)
RULES.replace(rf"(?<!\S)\.(?i:{_ENDINGS})\b", _address)
RULES.replace(r"(?<![\w#])#(?=[a-zA-Z]{2})", " hashtag ")
