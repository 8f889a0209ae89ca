"""Timings to SubRip, WebVTT or JSON."""

import html
import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files.atomic import atomic_path
from varstok_tts.generation.timing import Timing
from varstok_tts.jobs.cues.cue import Cue
from varstok_tts.jobs.cues.layout import lay_out

# SubRip has no escapes. An unseen word joiner keeps players from taking text for a tag, an entity or a time.
_SUBRIP_MARKUP = re.compile(r"<(?=[ /]*[a-zA-Z]|/)|\{(?=[\\/a-zA-Z])|\\(?=[nNh])|&(?=#?\w+;)|-(?=>)")

Writer = Callable[[Iterable[Timing]], Iterator[str]]


def write_subtitles(path: str | Path, timings: Iterable[Timing]) -> None:
    """Write a subtitle file.

    Args:
        path: A `.srt` or `.vtt` file, which gets the words laid out as cues, or a `.json` file, which lists them.
        timings: Those of `Synthesizer.speak_timed`, or of a stream.

    Example:
        >>> waveform, timings = tts.speak_timed("It costs $5.")
        >>> write_subtitles("speech.vtt", timings)
    """
    writer = writer_for(Path(path))
    try:
        with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as file:
            file.writelines(writer(timings))
    except OSError as error:
        raise VarstokError(f"cannot write {path}: {error.strerror or error}; choose another place") from error


def writer_for(path: Path) -> Writer:
    writers: dict[str, Writer] = {".srt": _subrip, ".vtt": _webvtt, ".json": _json}
    if path.suffix.lower() not in writers:
        raise VarstokError(f"cannot tell a subtitle format from the name {path}; end it in {', '.join(writers)}")
    return writers[path.suffix.lower()]


def clock(seconds: float, decimal_mark: str = ".") -> str:
    whole, milliseconds = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{decimal_mark}{milliseconds:03}"


def _subrip(timings: Iterable[Timing]) -> Iterator[str]:
    for number, cue in enumerate(lay_out(timings), 1):
        text = _SUBRIP_MARKUP.sub("\\g<0>\u2060", cue.text)
        yield f"{number}\n{_times(cue, ',')}\n{text}\n\n"


def _webvtt(timings: Iterable[Timing]) -> Iterator[str]:
    yield "WEBVTT\n\n"
    for cue in lay_out(timings):
        yield f"{_times(cue, '.')}\n{html.escape(cue.text, quote=False)}\n\n"


def _json(timings: Iterable[Timing]) -> Iterator[str]:
    yield "["
    for number, timing in enumerate(timings):
        yield f"{',' * bool(number)}\n{json.dumps(asdict(timing), ensure_ascii=False)}"
    yield "\n]\n"


def _times(cue: Cue, decimal_mark: str) -> str:
    return f"{clock(cue.start, decimal_mark)} --> {clock(cue.end, decimal_mark)}"
