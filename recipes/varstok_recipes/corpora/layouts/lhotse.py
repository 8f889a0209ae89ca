"""Lhotse's manifests: cuts, or supervisions with their recordings in a file beside them."""

from collections.abc import Iterator, Mapping
from typing import Any

from varstok.errors import VarstokError
from varstok_recipes.corpora.corpus import Utterance
from varstok_recipes.corpora.layouts.columns import seconds_of
from varstok_recipes.corpora.layouts.locator import Locator

_SAME_SECONDS = 0.05


def is_lhotse(row: Mapping[str, Any]) -> bool:
    return bool(row.keys() & {"supervisions", "recording_id", "sources", "tracks"})


def lhotse_utterances(row: Mapping[str, Any], recordings: Mapping[str, Any], locator: Locator) -> Iterator[Utterance]:
    """The utterances of a cut, a supervision or a bare recording. `recordings` are by id."""
    try:
        if "tracks" in row:
            raise VarstokError("it is a mix of cuts; give the cuts as they were before mixing")
        if "sources" in row:
            yield _utterance(row, row, 0.0, locator)
        elif "supervisions" in row:
            for each in row["supervisions"] or [{**row, "start": 0}]:
                recording = row.get("recording") or _recording(each, recordings)
                yield _utterance(each, recording, seconds_of(row.get("start", 0)), locator)
        else:
            yield _utterance(row, _recording(row, recordings), 0.0, locator)
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise VarstokError("it is not a cut, supervision or recording as lhotse writes them") from error


def _recording(supervision: Mapping[str, Any], recordings: Mapping[str, Any]) -> Mapping[str, Any]:
    if (name := str(supervision.get("recording_id"))) not in recordings:
        raise VarstokError(f"its recording {name[:60]!r} is unknown; put the recordings' manifest beside this one")
    return recordings[name]


def _utterance(part: Mapping[str, Any], recording: Mapping[str, Any], offset: float, locator: Locator) -> Utterance:
    sources = recording["sources"]
    source = next((each for each in sources if part.get("channel") in each.get("channels", ())), sources[0])
    if source.get("type", "file") != "file":
        raise VarstokError("its audio comes from a command or an address, which is never run or fetched; use files")
    if any(each["name"] in ("Speed", "Tempo") for each in recording.get("transforms") or ()):
        raise VarstokError("it is a copy at another speed")
    audio = locator.find(source["source"])
    begins = part.get("start", 0)
    # A supervision that began before its cut has a negative start.
    start = seconds_of(round(offset + begins, 6))
    seconds = seconds_of(part["duration"])
    is_whole = start < _SAME_SECONDS and abs(seconds - recording.get("duration", -1)) < _SAME_SECONDS
    text = (part.get("custom") or {}).get("normalized_text") or part.get("text")
    speaker = part.get("speaker")
    return Utterance(
        str(part.get("id", audio.stem)),
        audio,
        locator.speaker_of(audio) if speaker is None else str(speaker),
        None if text is None else " ".join(text.split()),
        seconds,
        start=None if is_whole else start,
    )
