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


def plain_name(column: str) -> str:
    return re.sub(r"[\W_]", "", column).lower()


def utterance_of(row: Mapping[str, Any], locator: Locator) -> Utterance:
    """`row` has plain names. With an `offset`, as in NeMo's manifests, it is a part of its recording."""
    written = _first(row, AUDIO)
    if not written:
        raise VarstokError("it names no audio file")
    audio = locator.find(written)
    text = _first(row, TEXT)
    start, seconds = None, None
    if row.get("offset") not in (None, ""):
        start = seconds_of(row["offset"])
        seconds = None if row.get("duration") in (None, "") else seconds_of(row["duration"])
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
    try:
        seconds = float(str(value).replace(",", "."))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < 1e7:
        raise VarstokError(f"{str(value)[:40]!r} is not a time; write it in seconds")
    return seconds


def _first(row: Mapping[str, Any], names: tuple[str, ...]) -> str | None:
    """The first value that is not empty. None if the row has no such column at all."""
    values = [str(row[name]).strip() for name in names if isinstance(row.get(name), str | int | float)]
    return next(filter(None, values), "") if values else None
