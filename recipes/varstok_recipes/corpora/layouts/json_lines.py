"""Indexes in JSON, plain or gzipped: our manifests, NeMo's, lhotse's and Hugging Face's."""

import gzip
import json
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from varstok.errors import VarstokError
from varstok.files.text_file import decode_text, numbered_lines, read_text
from varstok_recipes.corpora.corpus import MAX_INDEX_BYTES, Corpus, Utterance
from varstok_recipes.corpora.layouts.columns import END, SPEAKER, START, TEXT, plain_name, utterance_of
from varstok_recipes.corpora.layouts.lhotse import is_lhotse, lhotse_utterances
from varstok_recipes.corpora.layouts.locator import Locator
from varstok_recipes.corpora.manifest import check_version, parse_row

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
