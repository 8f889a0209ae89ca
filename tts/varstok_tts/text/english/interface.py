"""What is written about software: keys, menus, options and hexadecimal numbers."""

import re

from varstok_tts.text.english.numbers.words import digits
from varstok_tts.text.english.rules import Match, Rules, after, any_of, before, spell, table

RULES = Rules()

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


@RULES.on(r"([⌘⌥⇧⌃]{1,4})(?: ?([A-Z])\b(?!'))?")
def _key_signs(match: Match) -> str:
    if match[1] in "⇧⌃" and not match[2] and not after(match, r" ?[+⌘⌥]") and not before(match, r"[+⌘⌥] ?"):
        return " "  # an arrow
    return f" {' '.join(_KEY_SIGNS[sign] for sign in match[1])} {spell(match[2] or '')}"


@RULES.on(rf"(?i)(?<![\w./-]){any_of(_KEYS)}\b(?!\.\w)")
def _key(match: Match) -> str:
    is_chord = after(match, r" ?\+ ?\w|-[A-Z]\b") or before(match, r"(?i:ctrl|alt|shift|cmd) ?\+ ?")
    return _KEYS[match[0].lower()].title() if is_chord or match[0] in ("Cmd", "Esc") else match[0]


@RULES.on(r" > (?=[A-Z])")
def _menu_step(match: Match) -> str:
    return ", " if _MENU_PATH.search(match.string[max(0, match.start() - 120) : match.start()]) else match[0]


@RULES.on(rf"(?<![^\s(])--(?=[a-z]{{2}})(?!{_PROSE})")
def _option(match: Match) -> str:
    """Prose also has two hyphens, for a dash."""
    is_named = after(match, rf"(?:{_COMMON_OPTIONS})(?![\w-]|--)|[a-z-]+(?:=| (?:flag|option|switch)\b| --[a-z])")
    is_given = before(match, r"(?i:\b(?:use|using|pass|add|run|try|set|flag|option|the|with)) | --[a-z][\w=-]+ ")
    is_command = before(match, r"\b(?:git|pip|npm|docker|python3?|curl|cargo|apt|sudo) (?:[\w.-]+ ){0,3}")
    return "dash dash " if is_named or is_given or is_command else match[0]


def _hexadecimal(written: str) -> str:
    return " ".join(digits(each) or spell(each) for each in written)


RULES.replace(r"(?<![\w.])0[xX][\dA-Fa-f]{1,64}\b", lambda match: _hexadecimal(match[0]))


@RULES.on(r"(?<![\w#&/])#((?:[\dA-Fa-f]{3}){1,2}|[\dA-Fa-f]{8})\b(?!-)")
def _colour(match: Match) -> str:
    """Read a colour's hex code, but not the hashtag #decade, order #482913 or apartment #12B."""
    code = match[1]
    is_mixed = len(code) > 3 and not code.isdigit() and not code.isalpha()
    is_repeated = re.fullmatch(r"(?i)([a-f0])\1+|(?:([a-f])\2){3}", code)
    is_named = before(match, r"(?i:\b(?:colou?r|background|hex|fill))(?: is| to|:)? ")
    return f" hash {_hexadecimal(code)}" if is_mixed or is_repeated or is_named else match[0]
