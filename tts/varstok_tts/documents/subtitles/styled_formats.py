"""SubStation Alpha and TTML, by pysubs2."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree import ElementTree

from pysubs2 import SSAEvent, SSAFile

from varstok.errors import VarstokError
from varstok_tts.documents.subtitles.cues import Cue
from varstok_tts.text.markup.directions import with_own_ssml

_EVENT_FORMAT = re.compile(r"(?im)^\[Events\]\s*+^Format:(.*)")
_USUAL_FORMAT = re.compile(r"(?i)\w+,start,end,(?:\w+,){6}text")
_OVERRIDE = re.compile(r"\{([^{}]*+)\}")
_TTML, _METADATA = "{http://www.w3.org/ns/ttml}", "{http://www.w3.org/ns/ttml#metadata}"


def read_substation(text: str, source: object) -> Iterator[tuple[str, Cue]]:
    """Comments and drawings are no text. Where no actor is named, a style often stands for one."""
    with _refusing(source, "SubStation"):
        if (fields := _EVENT_FORMAT.search(text)) and not _USUAL_FORMAT.fullmatch("".join(fields[1].split())):
            raise ValueError("its events have unusual fields")
        events = _events("\n".join(re.findall(r"(?m)^[ \t]*+(Dialogue:.*)", text)), "ass")
    for number, event in enumerate(events, 1):
        written = re.sub(r"\\[Nn]", "\n", "".join(_without_drawings(event.text))).replace("\\h", " ")
        yield _placed(source, number, event, with_own_ssml(written), event.name or event.style)


def _without_drawings(text: str) -> Iterator[str]:
    """A drawing lasts from `\\p1` to `\\p0`, whatever other overrides come between."""
    is_drawing, spans = False, ["", *_OVERRIDE.split(text)]
    for override, words in zip(spans[::2], spans[1::2], strict=True):
        for scale in re.findall(r"\\p *(\d+)", override):
            is_drawing = bool(scale.strip("0"))
        yield "" if is_drawing else words


def read_ttml(text: str, source: object) -> Iterator[tuple[str, Cue]]:
    with _refusing(source, "TTML"):
        if "<!ENTITY" in text:
            raise ValueError("it defines entities")
        # pysubs2 knows only the current namespace, and the `dur` attribute as `duration`.
        root = ElementTree.fromstring(re.sub(r"(?<=www\.w3\.org)/2006/\d\d/ttaf1", "/ns/ttml", text).lstrip())
        paragraphs = root.findall(f"{_TTML}body/{_TTML}div/{_TTML}p")
        if len(paragraphs) < len(root.findall(".//{*}p[@begin]")):
            raise ValueError("its divisions are nested")
        for paragraph in root.iterfind(".//*[@dur]"):
            paragraph.set("duration", paragraph.attrib["dur"])
        is_absolute = "music.apple.com" in text  # whose lyrics do not count a line's times from its verse's
        events = _events(ElementTree.tostring(root, "unicode"), "ttml", ignore_par_time_offset=is_absolute)
    agents = root.iter(f"{_METADATA}agent")
    names = {each.get("{http://www.w3.org/XML/1998/namespace}id"): each.findtext("{*}name") for each in agents}
    for number, (event, paragraph) in enumerate(zip(events, paragraphs, strict=True), 1):
        agent = paragraph.get(f"{_METADATA}agent")
        yield _placed(source, number, event, event.text.replace("\\N", "\n"), agent and (names.get(agent) or agent))


def _events(text: str, format: str, **options: bool) -> list[SSAEvent]:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of margins and layers
        return SSAFile.from_string(text, format_=format, fps=None, **options).events


def _placed(source: object, number: int, event: SSAEvent, text: str, speaker: str | None) -> tuple[str, Cue]:
    return f"{source}, cue {number}", Cue(text, max(0, event.start) / 1000, event.end / 1000, speaker)


@contextmanager
def _refusing(source: object, format: str) -> Iterator[None]:
    try:
        yield
    except (KeyError, ValueError, NotImplementedError, ElementTree.ParseError, RecursionError, OverflowError) as error:
        cause = "a cue has no end" if isinstance(error, KeyError) else str(error)[:100]
        raise VarstokError(f"{source} is {format} that cannot be read ({cause}); convert it to SubRip") from error
