"""What tables and JSON indexes call each fact of an utterance, and the utterance that such a row stands for."""

import math
import re
from collections.abc import Mapping
from typing import Any

from varstok.errors import VarstokError
from varstok_recipes.corpora.corpus import Utterance
from varstok_recipes.corpora.layouts.locator import Locator
from varstok_tts.lists.clip_text import text_beside

# Best first, and without case, spaces or underscores.
AUDIO = (
    *("audiofilepath", "filename", "audiofile", "audiopath", "wavfilename", "wavpath", "wavfile", "filepath"),
    *("path", "audio", "file", "wav", "clip", "id"),
)
TEXT = (
    *("normalizedtext", "textnormalized", "normalizedtranscription"),
    *("text", "transcription", "transcript", "sentence"),
)
SPEAKER = ("speaker", "speakername", "speakerid", "clientid")
# The times of a part of a recording. A name that ends in "ms" counts milliseconds.
START = ("offset", "start", "starttime", "startseconds", "startsec", "startms", "begin", "begintime")
END = ("end", "endtime", "endseconds", "endsec", "endms", "stop", "stoptime")
_LENGTH = ("duration", "durationms", "seconds")


def plain_name(column: str) -> str:
    return re.sub(r"[\W_]", "", column).lower()


def utterance_of(row: Mapping[str, Any], locator: Locator) -> Utterance:
    """`row` has plain names. With a start, such as the `offset` of NeMo's manifests, it is a part of its recording."""
    written = _first(row, AUDIO)
    if not written:
        raise VarstokError("it names no audio file")
    audio = locator.find(written)
    text = _first(row, TEXT)
    start, seconds = _time(row, START), None
    if (end := _time(row, END)) is not None:
        start = start or 0.0
        if (seconds := round(end - start, 6)) <= 0:
            raise VarstokError("it does not end after it starts; correct its times")
    elif start is not None:
        seconds = _time(row, _LENGTH)
    return Utterance(
        f"{audio.stem}-{round(1000 * start)}" if start else audio.stem,
        audio,
        _first(row, SPEAKER) or locator.speaker_of(audio),
        " ".join(text.split()) if text is not None else text_beside(audio) if start is None else None,
        seconds,
        _first(row, ("subset",)) or None,
        start,
    )


def seconds_of(value: object) -> float:
    """The seconds in a number, or in a clock's time such as 1:02.5."""
    try:
        places = str(value).replace(",", ".").split(":", 2)
        seconds = sum(float(place) * 60**power for power, place in enumerate(reversed(places)))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < 1e7:
        raise VarstokError(f"{str(value)[:40]!r} is not a time; write it in seconds")
    return seconds


def _time(row: Mapping[str, Any], names: tuple[str, ...]) -> float | None:
    name = next((name for name in names if row.get(name) is not None and str(row[name]).strip()), None)
    return None if name is None else seconds_of(row[name]) / (1000 if name.endswith("ms") else 1)


def _first(row: Mapping[str, Any], names: tuple[str, ...]) -> str | None:
    """The first value that is not empty. None if the row has no such column at all."""
    values = [str(row[name]).strip() for name in names if isinstance(row.get(name), str | int | float)]
    return next(filter(None, values), "") if values else None
