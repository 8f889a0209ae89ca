"""A subtitle file to the cues that a dub says."""

import html
import re
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files.text_file import read_text
from varstok_tts.documents.omissions import Omissions
from varstok_tts.documents.subtitles.cues import Cue, spoken_cues
from varstok_tts.text.markup.directions import with_own_ssml

# SubRip, WebVTT and SBV, which are all blocks of times and lines.
#
# pysubs2 and FFmpeg pass over a cue whose times they cannot parse, or join it to the one before. A dub must not lose
# one that way, so these three are read here.

_TIME = r"(?:(\d{1,4}):)?(\d{1,2}):([0-5]?\d)(?:[,.](\d{1,6}))?"
ARROW_TIMES = re.compile(rf"(?:\d{{1,6}}\.? +)?{_TIME}\s*(?:-{{1,3}}>|[–—]>|→)\s*{_TIME}(\s.*)?")
SBV_TIMES = re.compile(rf"(?=[\d:]+\.){_TIME},{_TIME}()")

_MEANT_AS_TIMES = re.compile(r"-?\d+:\d.{0,20}->|.{0,20}-->\s*-?\d+:\d|\d+:\d+:\d+[,.]\w+\W+\d+:\d+:\d")
_SETTINGS = re.compile(r"(?:\s++(?i:[xy][12]|align|position|line|size|vertical|region|[adlst]):\S++)*+")
_NUMBER = re.compile(r"#?\d+[.):]?")
_WEBVTT_BLOCK = re.compile(r"(?:WEBVTT|NOTE|STYLE|REGION)(?:\s|$)")
_TAG = re.compile(
    r"<r[tp](?:[\s.][^<>]{0,300})?>(?:[^<]|<(?!/?r(?:[tp]|uby)\b))*+"
    r"|< *+/? *+(?:[biusvc]|font|ruby|r[tp]|lang|span|em|strong)(?:[\s.][^<>]{0,300})?>|<[\d:.]{9,14}>"
    r"|\{(?:\\[^{}]{0,300}|/?[biu]|[yY]:\w{1,3})\}",
    re.IGNORECASE,
)
_VOICE = re.compile(r"<v(?:\.[^\s<>]{0,300})?\s([^<>]{1,300})>|</v(?:oice)?>", re.IGNORECASE)
_SSML_VOICE = re.compile(r"""<voice\s[^<>]{0,100}?\bname ?= ?(["'])([^<>]{1,100}?)\1[^<>]{0,100}>""", re.IGNORECASE)
_LINE_BREAK = re.compile(r"<[bB][rR] ?/?>|\\N")

_Line = tuple[int, str]  # with its number in the file


def read_blocks(text: str, source: object, is_sbv: bool, is_webvtt: bool) -> Iterator[tuple[str, Cue]]:
    """Each cue with its place. Its text has no tags, and keeps its line ends."""
    pattern = SBV_TIMES if is_sbv else ARROW_TIMES
    timed: list[tuple[int, re.Match[str], list[_Line]]] = []
    in_note, previous = False, ""
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        in_note = in_note if previous else is_webvtt and bool(_WEBVTT_BLOCK.match(line))
        if times := pattern.fullmatch(line):
            if timed:
                _drop_name(timed[-1][2], timed[-1][0], number, is_webvtt)
            timed.append((number, times, []))
            in_note = False
        elif _MEANT_AS_TIMES.match(line) and not in_note:
            example = "0:01:02.500,0:01:04.000" if is_sbv else "00:01:02,500 --> 00:01:04,000"
            raise VarstokError(f"{source}, line {number}: cannot read the times; write {example}")
        elif timed and line and not in_note:
            timed[-1][2].append((number, line))
        previous = line
    closed = {name.lower() for name in re.findall(r"</([a-zA-Z]\w{0,20})>", text)}
    untimed: list[int] = []
    for number, times, lines in timed:
        inline = _SETTINGS.sub("", times[9] or "", count=1).strip()
        lines = [(number, inline)] * bool(inline) + lines
        own = _own_lines(lines, number, is_webvtt)
        if len(own) < len(lines):
            stray, line = lines[len(own)]
            if _NUMBER.fullmatch(line) and stray < lines[-1][0]:
                raise VarstokError(f"{source}, line {stray}: the cue has no times; add them, or delete it")
            untimed.append(stray)
        start, end = _seconds(*times.groups()[:4]), _seconds(*times.groups()[4:8])
        spans = ["", *_VOICE.split(_SSML_VOICE.sub(r"<v \2>", "\n".join(own)))]
        for name, words in zip(spans[::2], spans[1::2], strict=True):
            yield (
                f"{source}, line {number}",
                Cue(_plain(words, closed), start, end, html.unescape(name) if name else None),
            )
    if untimed:
        more = f", and in {len(untimed) - 1} more places" * (len(untimed) > 1)
        warnings.warn(f"left unread: text with no times at line {untimed[0]}{more}", stacklevel=1)


def _drop_name(lines: list[_Line], own_times: int, next_times: int, is_webvtt: bool) -> None:
    """The next cue's number or name, which comes before its times."""
    if not lines:
        return
    number, last = lines[-1]
    opens_block = (lines[-2][0] if len(lines) > 1 else own_times) < number - 1
    if number == next_times - 1:
        is_name = last.isdecimal() or (opens_block and (is_webvtt or bool(_NUMBER.fullmatch(last))))
    else:
        is_name = opens_block and not is_webvtt and bool(_NUMBER.fullmatch(last))
    if is_name:
        lines.pop()


def _own_lines(lines: list[_Line], times_line: int, is_webvtt: bool) -> list[str]:
    """A blank line ends a cue, unless its sentence goes on or the file has one after every line."""
    is_double_spaced = not is_webvtt and bool(lines) and lines[0][0] > times_line + 1
    for place, (number, line) in enumerate(lines):
        last_number, last = lines[place - 1] if place else (times_line, "")
        goes_on = not place or is_double_spaced or (line[0].islower() and last[-1] not in ".?!")
        if number > last_number + 1 and (not goes_on or (_NUMBER.fullmatch(line) and place + 1 < len(lines))):
            return [line for _, line in lines[:place]]
    return [line for _, line in lines]


def _plain(text: str, closed: set[str]) -> str:
    """A tag that is not known is one only if the file closes it, so "press <Enter>" keeps its word."""
    text = _TAG.sub("", _LINE_BREAK.sub("\n", with_own_ssml(text))).replace("\\h", " ")
    text = re.sub(
        r"</?([a-zA-Z]\w{0,20})(?:\s[^<>]{0,300})?>", lambda tag: tag[0] * (tag[1].lower() not in closed), text
    )
    return html.unescape(text)


def _seconds(hours: str | None, minutes: str, seconds: str, fraction: str | None) -> float:
    """Programs that round 0.9996 s write it as 1000 milliseconds."""
    part = 1.0 if fraction == "1000" else float(f"0.{fraction or 0}")
    return int(hours or 0) * 3600 + int(minutes) * 60 + int(seconds) + part


# Any of the formats.

SUFFIXES = (".srt", ".vtt", ".sbv", ".ass", ".ssa", ".ttml", ".dfxp")
MAX_BYTES = 8 << 20
MAX_HOURS = 24
MAX_CHARACTERS = 1000
MAX_SHOWN_CHARACTERS = 10_000
"""Of one cue, with the descriptions of sounds that are not said."""

_SIGNATURES = {
    ".vtt": re.compile(r"WEBVTT(?:\s|$)"),
    ".ass": re.compile(
        r"(?i)(?:;.*\n\s*+)*+(?:\[(?:Script Info|Aegisub[\w ]+|V4\+? Styles|Events)\]|Dialogue: *+[\w=]+,\d+:\d)"
    ),
    ".ttml": re.compile(r"(?:<[?!][^<>]*+>\s*+)*+<(?:\w+:)?tt\s"),
    ".srt": re.compile(rf"(?:\d+\.?\s*\n\s*+|(?=\d+:\d+:\d+[,.])){ARROW_TIMES.pattern}"),
    ".sbv": re.compile(rf"{SBV_TIMES.pattern} *\n"),
}


def subtitle_format(text: str) -> str | None:
    """The format's usual suffix, if the text starts as subtitles that can be dubbed do."""
    start = text[:4096].lstrip()
    return next((suffix for suffix, signature in _SIGNATURES.items() if signature.match(start)), None)


def read_cues(path: Path, text: str | None = None, cast: Collection[str] = ()) -> list[Cue]:
    """The cues that have words, in order of time, each as one line. `text` is the file's, if that has been read.

    Where the file goes on after its last words, as with `[music]`, a cue with no text marks its end.
    """
    text = read_text(path, MAX_BYTES) if text is None else text
    if len(text) > MAX_BYTES:
        raise VarstokError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes; split it")
    shown = sorted((_checked(*each) for each in _parsed(text, path)), key=lambda cue: cue.start)
    omissions = Omissions()
    if not (cues := spoken_cues(shown, cast, omissions)):
        raise VarstokError(f"{path} has no cues with words; give a SubRip, WebVTT, SBV, SubStation or TTML file")
    for cue in cues:
        _checked(f"{path}, at {cue.start:g} s", cue, MAX_CHARACTERS)
    omissions.warn()
    end = max(cue.end for cue in shown)
    return cues + [Cue("", end, end)] * (end > max(cue.end for cue in cues))


def _parsed(text: str, path: Path) -> Iterator[tuple[str, Cue]]:
    suffix = subtitle_format(text) or path.suffix.lower()
    if suffix in (".ass", ".ssa", ".ttml", ".dfxp"):
        from varstok_tts.documents.subtitles.styled_formats import read_substation, read_ttml

        return (read_substation if suffix in (".ass", ".ssa") else read_ttml)(text, path)
    return read_blocks(text, path, suffix == ".sbv", ".vtt" in (suffix, path.suffix.lower()))


def _checked(place: str, cue: Cue, longest: int = MAX_SHOWN_CHARACTERS) -> Cue:
    if cue.end < cue.start:
        raise VarstokError(f"{place}: the cue ends before it starts; correct its times")
    if cue.end > MAX_HOURS * 3600:
        raise VarstokError(f"{place}: the cue is past the limit of {MAX_HOURS} hours; correct its times")
    if len(cue.text) > longest:
        raise VarstokError(f"{place}: the cue is over the limit of {MAX_CHARACTERS:,} characters; split it")
    return cue
