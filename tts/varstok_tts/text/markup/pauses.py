"""Pauses that a text asks for: `[pause:1.5s]` and `<break time="800ms"/>`."""

import re

from varstok.errors import VarstokError

MAX_SECONDS = 10
MAX_TOTAL_SECONDS = 3600

# While markup is parsed, a pause is one private-use character that counts its milliseconds.
_NO_MILLISECONDS = 0xF0000
_PLACEHOLDER = f"[{chr(_NO_MILLISECONDS)}-{chr(_NO_MILLISECONDS + 1000 * MAX_SECONDS)}]"

_TAG = re.compile(
    r"\[ ?pause(?: ?[:=](?P<given>[^\[\]\n]{0,30})| (?P<bare>[\d.][^\[\]\n]{0,30}))? ?\]"
    r"|<break(?P<attributes>\s[^<>]{0,100})?/?>",
    re.IGNORECASE,
)
_LENGTH = re.compile(r"(\d+\.?\d*|\.\d+) ?(?:(ms|milliseconds?)|s|secs?|seconds?)?", re.IGNORECASE)
_STRENGTHS = {"none": 0.0, "x-weak": 0.1, "weak": 0.25, "medium": 0.5, "strong": 0.75, "x-strong": 1.25}


class BadPause(VarstokError):
    """A fault to correct, where other text that cannot be spoken may be left out of a book."""


def mark_pauses(text: str) -> str:
    return _TAG.sub(lambda tag: chr(_NO_MILLISECONDS + round(1000 * _seconds(tag))), text)


def take_pauses(marked: str) -> tuple[str, dict[int, float]]:
    """The text without its pauses, and their seconds by the place where the text goes on."""
    parts: list[str] = []
    pauses: dict[int, float] = {}
    length, seconds = 0, None
    for part in filter(None, map(str.strip, re.split(f"({_PLACEHOLDER})", marked))):
        if re.match(_PLACEHOLDER, part):
            seconds = (seconds or 0) + (ord(part) - _NO_MILLISECONDS) / 1000
            continue
        parts.append(f" {part}" if parts and part[0] not in ",.;:?!)" else part)
        if seconds is not None:
            pauses[length], seconds = seconds, None
        length += len(parts[-1])
    return "".join(parts), pauses if seconds is None else {**pauses, length: seconds}


def check_pauses(lengths: list[float], earlier: float = 0.0) -> None:
    """`earlier` is the sum of the text's other pauses."""
    if max(lengths, default=0) > MAX_SECONDS + 1e-6:
        raise BadPause(f"a pause of {max(lengths):g} s is over the limit of {MAX_SECONDS} s; shorten it")
    if earlier + sum(lengths) > MAX_TOTAL_SECONDS:
        raise BadPause(f"the pauses add up to over the limit of {MAX_TOTAL_SECONDS} s; split the text")


def _seconds(tag: re.Match[str]) -> float:
    attributes = dict(re.findall(r"\b(time|strength) ?= ?[\"']?([^\"'/]*)", (tag["attributes"] or "").lower()))
    written = next((each for each in (tag["given"], tag["bare"], attributes.get("time")) if each is not None), None)
    if written is None:
        return _STRENGTHS.get(attributes.get("strength", ""), _STRENGTHS["medium"])
    if not (length := _LENGTH.fullmatch(written.strip())):
        raise BadPause(f"the pause {' '.join(tag[0].split())} has no length that can be read; write 1.5s or 800ms")
    seconds = float(length[1]) / (1000 if length[2] else 1)
    check_pauses([seconds])
    return seconds
