"""SubRip and WebVTT files to cues.

FFmpeg's readers pass over a cue that they cannot parse, without a word; a dub must not lose one that way.
"""

import html
import re
from dataclasses import dataclass
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files.text_file import read_text

SUFFIXES = (".srt", ".vtt")
MAX_BYTES = 8 << 20
MAX_HOURS = 24
MAX_CHARACTERS = 1000

_TIME = r"(?:(\d{1,4}):)?(\d{1,2}):([0-5]?\d)(?:[,.](\d{1,6}))?"
_TIMES = re.compile(rf"{_TIME}\s*(?:-{{1,3}}>|[–—]>|→)\s*{_TIME}(?:\s.*)?")
_MEANT_AS_TIMES = re.compile(r"-?\d+:\d.{0,20}->|.{0,20}-->\s*-?\d+:\d|\d+:\d+:\d+[,.]\d+\W+\d+:\d+:\d")
_TAG = re.compile(
    r"<rt>[^<]*|</?(?:[biusvc]|font|ruby|rt|lang|span|em|strong)(?:[ .][^<>]{0,300})?>|<[\d:.]{9,14}>"
    r"|\{(?:\\[^{}]{0,300}|/?[biu]|[yY]:\w{1,3})\}",
    re.IGNORECASE,
)
_LINE_BREAK = re.compile(r"<[bB][rR] ?/?>|\\N")


@dataclass(frozen=True)
class Cue:
    text: str
    start: float
    end: float


def read_cues(path: Path) -> list[Cue]:
    """Those that have words, in order of time, each as one line without tags."""
    lines = [line.strip() for line in read_text(path, MAX_BYTES).split("\n")]
    is_webvtt = path.suffix.lower() == ".vtt" or next(filter(None, lines), "").startswith("WEBVTT")
    timed: list[tuple[int, re.Match[str], list[str]]] = []
    in_note = False
    for number, line in enumerate(lines, 1):
        opens_block = number == 1 or not lines[number - 2]
        if opens_block:
            in_note = is_webvtt and bool(re.match(r"(?:WEBVTT|NOTE|STYLE|REGION)(?:\s|$)", line))
        if times := _TIMES.fullmatch(line):
            timed.append((number, times, []))
            in_note = False
        elif _MEANT_AS_TIMES.match(line) and not in_note:
            raise VarstokError(f"{path}, line {number}: cannot read the times; write 00:01:02,500 --> 00:01:04,000")
        elif timed and not in_note:
            is_name = (opens_block and is_webvtt) or line.isdecimal()
            if not (is_name and number < len(lines) and _TIMES.fullmatch(lines[number])):
                timed[-1][2].append(line)
    cues = [_cue(times, text, f"{path}, line {number}") for number, times, text in timed]
    if not (cues := [cue for cue in cues if any(map(str.isalnum, cue.text))]):
        raise VarstokError(f"{path} has no cues with words; give a SubRip or WebVTT file")
    return sorted(cues, key=lambda cue: cue.start)


def _cue(times: re.Match[str], lines: list[str], place: str) -> Cue:
    start, end = _seconds(*times.groups()[:4]), _seconds(*times.groups()[4:])
    if end < start:
        raise VarstokError(f"{place}: the cue ends before it starts; correct its times")
    if end > MAX_HOURS * 3600:
        raise VarstokError(f"{place}: the cue is past the limit of {MAX_HOURS} hours; correct its times")
    plain = html.unescape(_TAG.sub("", _LINE_BREAK.sub("\n", "\n".join(lines))).replace("\\h", " "))
    # A dash or chevrons at the start of a line mark a change of speaker.
    text = " ".join(re.sub(r"(?m)^ *(?:[-–—](?!\d)|>>+)", "", plain).split())
    if len(text) > MAX_CHARACTERS:
        raise VarstokError(f"{place}: the cue is over the limit of {MAX_CHARACTERS:,} characters; split it")
    return Cue(text, start, end)


def _seconds(hours: str | None, minutes: str, seconds: str, fraction: str | None) -> float:
    return int(hours or 0) * 3600 + int(minutes) * 60 + int(seconds) + float(f"0.{fraction or 0}")
