"""Indexes in JSON, plain or gzipped: our manifests, NeMo's, lhotse's and Hugging Face's."""

import gzip
import json
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from varstok.errors import VarstokError
from varstok.files.text_file import decode_text, numbered_lines, read_text
from varstok_recipes.corpora.corpus import MAX_INDEX_BYTES, Corpus, Utterance
from varstok_recipes.corpora.layouts.columns import (
    END,
    SPEAKER,
    START,
    TEXT,
    Locator,
    plain_name,
    seconds_of,
    utterance_of,
)
from varstok_recipes.corpora.manifest import check_version, parse_row

# Lhotse's manifests: cuts, or supervisions with their recordings in a file beside them.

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


# Any of the indexes.

JSON_SUFFIXES = (".jsonl", ".jsonl.gz", ".json", ".json.gz")

_FOREIGN_KEYS = ("audio_filepath", "file_name", "recording_id", "supervisions", "sources")
_NOT_IN_MANIFESTS = {*TEXT, *SPEAKER, *START, *END} - {"text", "speaker"}
_NOT_JSON = object()


def read_json_index(path: Path, subsets: Collection[str] | None = None) -> Corpus:
    path = _supervisions_beside(path) or path
    corpus, locator = Corpus(), Locator(path.parent)
    layouts: dict[str, None] = {}
    recordings = _recordings_beside(path)
    for place, row in _rows(path):
        if row is _NOT_JSON:
            corpus.skip(place, "it is not JSON; write one whole object on each line")
            continue
        is_foreign = isinstance(row, dict) and "audio" not in row
        check_version(row, place)
        try:
            if is_foreign and is_lhotse(row):
                layout, utterances = "lhotse's", [*lhotse_utterances(row, recordings, locator)]
            elif is_foreign and row.keys() & {*_FOREIGN_KEYS}:
                layout = "NeMo's" if "audio_filepath" in row else "Hugging Face's"
                utterances = [utterance_of({plain_name(key): value for key, value in row.items()}, locator)]
            elif _has_other_names(row):
                layout, utterances = "Hugging Face's", [_with_other_names(row, locator)]
            else:
                layout, utterances = "the manifest", parse_row(row, path.parent, subsets)
        except VarstokError as error:
            corpus.skip(place, error)
            continue
        for utterance in utterances:
            if not subsets or utterance.subset in subsets:
                layouts[f"{layout} {path.name}"] = None
                corpus.add(utterance)
    corpus.layouts += layouts
    return corpus


def _has_other_names(row: Any) -> bool:
    """Whether a row that looks like a manifest's names its text, speaker or times as a table may."""
    if not isinstance(row, dict) or "version" in row:
        return False
    return isinstance(row.get("audio"), dict) or not _NOT_IN_MANIFESTS.isdisjoint(map(plain_name, row))


def _with_other_names(row: dict[str, Any], locator: Locator) -> Utterance:
    named = {plain_name(key): value for key, value in row.items()}
    if isinstance(named.get("audio"), dict):  # as the datasets library exports it
        named["audio"] = named["audio"].get("path")
    utterance = utterance_of(named, locator)
    return replace(utterance, id=str(row["id"])) if row.get("id") and row.get("audio") else utterance


def is_foreign_index(path: Path) -> bool:
    """Whether a file is another toolkit's index. Only its start is read, as a folder may hold many JSON files."""
    with (
        suppress(OSError, EOFError, zlib.error),
        (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file,
    ):
        head = file.read(4096).replace(b"\0", b"")
        return b'"audio":' not in head and any(f'"{key}"'.encode() in head for key in _FOREIGN_KEYS)
    return False


def _supervisions_beside(path: Path) -> Path | None:
    beside = path.with_name(path.name.replace("recordings", "supervisions"))
    return beside if beside != path and beside.is_file() else None


def is_read_with_another(path: Path) -> bool:
    return _supervisions_beside(path) is not None


def _recordings_beside(path: Path) -> dict[str, Any]:
    beside = path.with_name(path.name.replace("supervisions", "recordings"))
    rows = _rows(beside) if beside != path and beside.is_file() else ()
    return {str(row.get("id")): row for _, row in rows if isinstance(row, dict)}


def _rows(path: Path) -> Iterator[tuple[str, Any]]:
    """Each line's value, or each item of a file that is one list, with its place."""
    text = _unzipped(path) if path.suffix.lower() == ".gz" else read_text(path, MAX_INDEX_BYTES)
    if text.lstrip().startswith("[") and isinstance(items := _parse(text), list):
        yield from ((f"{path}, item {number}", item) for number, item in enumerate(items, 1))
    else:
        yield from ((f"{path}, line {number}", _parse(line)) for number, line in numbered_lines(text))


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return _NOT_JSON


def _unzipped(path: Path) -> str:
    try:
        with gzip.open(path) as file:
            content = file.read(MAX_INDEX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise VarstokError(f"cannot unpack {path}: {error}; copy it again") from error
    if len(content) > MAX_INDEX_BYTES:
        raise VarstokError(f"{path} unpacks to over the limit of {MAX_INDEX_BYTES:,} bytes; split it")
    return decode_text(content, path)
