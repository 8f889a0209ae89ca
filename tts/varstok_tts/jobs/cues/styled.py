"""SubStation Alpha and TTML, by pysubs2."""

import re
import warnings
from collections.abc import Iterator
from xml.etree.ElementTree import ParseError

import pysubs2

from varstok.errors import VarstokError
from varstok_tts.jobs.cues.cue import Cue

_EVENT_FORMAT = re.compile(r"(?im)^\[Events\]\s*+^Format:(.*)")
_USUAL_FORMAT = re.compile(r"(?i)\w+,start,end,(?:\w+,){6}text")
_DRAWING = re.compile(r"\\p[1-9][^{}]*+\}[^{]*+")
_OVERRIDE = re.compile(r"\{[^{}]*+\}")


def read_substation(text: str, source: object) -> Iterator[tuple[str, Cue]]:
    """Comments and drawings are no text."""
    if (fields := _EVENT_FORMAT.search(text)) and not _USUAL_FORMAT.fullmatch("".join(fields[1].split())):
        raise _refusal(source, "SubStation", "its events have unusual fields")
    events = "\n".join(re.findall(r"(?m)^[ \t]*+(Dialogue:.*)", text))
    for number, event in enumerate(_events(events, source, "SubStation", "ass"), 1):
        written = _OVERRIDE.sub("", _DRAWING.sub("}", event.text))
        yield _placed(source, number, event, re.sub(r"\\[Nn]", "\n", written).replace("\\h", " "))


def read_ttml(text: str, source: object) -> Iterator[tuple[str, Cue]]:
    if "<!ENTITY" in text:
        raise _refusal(source, "TTML", "it defines entities")
    # pysubs2 knows the `dur` attribute as `duration`, and only the current namespace.
    text = re.sub(r"(?<=\s)dur(?=\s*=)", "duration", re.sub(r"/2006/\d\d/ttaf1", "/ns/ttml", text)).lstrip()
    is_absolute = "music.apple.com" in text  # whose lyrics do not count a line's times from its verse's
    events = _events(text, source, "TTML", "ttml", ignore_par_time_offset=is_absolute)
    if len(events) < len(re.findall(r"<(?:\w+:)?p\s[^<>]*?\bbegin", text)):
        raise _refusal(source, "TTML", "its divisions are nested")
    for number, event in enumerate(events, 1):
        yield _placed(source, number, event, event.text.replace("\\N", "\n"))


def _events(text: str, source: object, name: str, identifier: str, **options: bool) -> list[pysubs2.SSAEvent]:
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of margins and layers
            return pysubs2.SSAFile.from_string(text, format_=identifier, fps=None, **options).events
    except KeyError as error:
        raise _refusal(source, name, "a cue has no end") from error
    except (ValueError, NotImplementedError, ParseError, RecursionError, OverflowError) as error:
        raise _refusal(source, name, str(error)[:100]) from error


def _placed(source: object, number: int, event: pysubs2.SSAEvent, text: str) -> tuple[str, Cue]:
    return f"{source}, cue {number}", Cue(text, max(0, event.start) / 1000, event.end / 1000)


def _refusal(source: object, name: str, cause: str) -> VarstokError:
    return VarstokError(f"{source} is {name} that cannot be read ({cause}); convert it to SubRip (.srt)")
