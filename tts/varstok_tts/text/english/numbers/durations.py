"""Lengths of time whose unit is one letter, told from decades ("the 30s") and from meters ("a 100m race")."""

import re

from varstok_tts.text.english.rules import Match, Rules, after, before, table

RULES = Rules()

_UNITS = table("y year, w week, d day, h hour, m minute, s second")
_START = r"(?<![\w.,'$£€])"
_ABOUT = r"(?:(?:about|around|only|just|another|under|over|up to|at least|(?:less|more) than) |~){0,2}"
_FROM = r"(?:\d{1,2}[smd]?(?: to | or | ?[-–] ?))?"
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
    return f"{count} {_UNITS[letter]}{'' if is_singular or count == '1' else 's'}"


@RULES.on(_START + r"(?=\d+[dhm] ?\d)(?:\d{1,3}d ?)?(?:\d{1,3}h ?)?(?:\d{1,2}m ?)?(?:\d{1,2}(?:\.\d{1,3})?s)?(?<! )\b")
def _several(match: Match) -> str:
    parts = re.findall(r"([\d.]+)([dhms])", match[0])
    return " ".join(_named(*part) for part in parts) if len(parts) > 1 else match[0]


@RULES.on(_START + r"(\d{1,2})s(?: ?[-–] ?| to )(\d{1,3})s\b")
def _range(match: Match) -> str:
    return f"{match[1]} to {match[2]} seconds" if _is_seconds(match) else match[0]


@RULES.on(_START + r"(\d{1,3})([smdwy])\b(?![/^'])")
def _single(match: Match) -> str:
    if after(match, _TIMED):
        return _named(match[1], match[2], is_singular=True)
    is_time = {"s": _is_seconds, "m": _is_minutes}.get(match[2], _is_days_or_more)
    return _named(match[1], match[2]) if is_time(match) else match[0]


def _follows(match: Match, cues: str) -> bool:
    return before(match, rf"(?i:\b(?:{cues}) {_ABOUT}){_FROM}")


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
