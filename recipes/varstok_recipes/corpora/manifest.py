"""Our manifests: JSON Lines with one utterance a line, and `audio` relative to the manifest."""

import json
import re
from collections.abc import Collection, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.text_file import relative_path, resolve_path
from varstok.settings import Settings
from varstok_recipes.corpora.corpus import Utterance

VERSION = 1

_NEMO_NAMES = {"audio": "audio_filepath", "start": "offset", "seconds": "duration"}


class _Row(Settings):
    model_config = ConfigDict(extra="ignore", coerce_numbers_to_str=True, str_strip_whitespace=True)

    audio: str
    id: str | None = None
    speaker: str | None = None
    text: str | None = None
    seconds: float | None = Field(None, gt=0)
    subset: str | None = None


def check_version(values: Any, place: str) -> None:
    if isinstance(values, dict) and values.get("version", VERSION) != VERSION:
        raise VarstokError(f"{place} has version {values['version']!r}, and {VERSION} is known; upgrade varstok")


def parse_row(values: Any, folder: Path, subsets: Collection[str] | None) -> list[Utterance]:
    """The line's utterance, or none if it is of another subset."""
    row = _Row.parse(values, "")
    if subsets and row.subset not in subsets:
        return []
    audio = resolve_path(row.audio, folder)
    text = None if row.text is None else " ".join(row.text.split())
    return [Utterance(row.id or audio.stem, audio, row.speaker or audio.parent.name, text, row.seconds, row.subset)]


def write_manifest(path: str | Path, utterances: Iterable[Utterance]) -> None:
    """Audio paths are written relative to the manifest, so the two can move together."""
    atomic.write_text(path, "".join(manifest_line(each, Path(path).parent) for each in utterances))


def manifest_line(utterance: Utterance, folder: Path) -> str:
    row = {key: value for key, value in asdict(utterance).items() if value is not None}
    row["audio"] = relative_path(utterance.audio, folder)
    # A part of a recording is written in NeMo's form, which no reader can mistake for the whole file.
    named = (
        {"version": VERSION, **row} if utterance.start is None else {_NEMO_NAMES.get(k, k): v for k, v in row.items()}
    )
    # People correct these files, so accents stay readable. Only the stray bytes of a file's name are escaped.
    return re.sub("[\ud800-\udfff]", lambda odd: f"\\u{ord(odd[0]):04x}", json.dumps(named, ensure_ascii=False)) + "\n"
