"""A subtitle file to the cues that a dub says."""

import re
from collections.abc import Iterator
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files.text_file import read_text
from varstok_tts.jobs.cues.blocks import ARROW_TIMES, SBV_TIMES, read_blocks
from varstok_tts.jobs.cues.captions import spoken_cues
from varstok_tts.jobs.cues.cue import Cue
from varstok_tts.jobs.omissions import Omissions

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


def read_cues(path: Path, text: str | None = None) -> list[Cue]:
    """The cues that have words, in order of time, each as one line. `text` is the file's, if that has been read."""
    text = read_text(path, MAX_BYTES) if text is None else text
    if len(text) > MAX_BYTES:
        raise VarstokError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes; split it")
    shown = sorted((_checked(*each) for each in _parsed(text, path)), key=lambda cue: cue.start)
    omissions = Omissions()
    if not (cues := spoken_cues(shown, omissions)):
        raise VarstokError(f"{path} has no cues with words; give a SubRip, WebVTT, SBV, SubStation or TTML file")
    for cue in cues:
        _checked(f"{path}, at {cue.start:g} s", cue, MAX_CHARACTERS)
    omissions.warn()
    return cues


def _parsed(text: str, path: Path) -> Iterator[tuple[str, Cue]]:
    suffix = subtitle_format(text) or path.suffix.lower()
    if suffix in (".ass", ".ssa", ".ttml", ".dfxp"):
        from varstok_tts.jobs.cues.styled import read_substation, read_ttml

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
