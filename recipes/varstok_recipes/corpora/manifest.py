"""JSON Lines manifests: one utterance a line, with `audio` relative to the manifest."""

import json
from collections.abc import Collection, Iterable
from dataclasses import asdict
from pathlib import Path

from pydantic import ConfigDict, Field

from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.text_file import numbered_lines, read_text, relative_path, resolve_path
from varstok.support.settings import Settings
from varstok_recipes.corpora.corpus import Corpus, Utterance

VERSION = 1


class _Row(Settings):
    model_config = ConfigDict(extra="ignore", coerce_numbers_to_str=True, str_strip_whitespace=True)

    audio: str
    id: str | None = None
    speaker: str | None = None
    text: str | None = None
    seconds: float | None = Field(None, gt=0)
    subset: str | None = None


def read_manifest(path: Path, subsets: Collection[str] | None = None) -> Corpus:
    corpus = Corpus()
    for number, line in numbered_lines(read_text(path)):
        place = f"{path}, line {number}"
        try:
            values = json.loads(line)
        except (ValueError, RecursionError):
            corpus.skip(place, "it is not JSON; write one whole object on each line")
            continue
        if isinstance(values, dict) and values.get("version", VERSION) != VERSION:
            raise VarstokError(f"{place} has version {values['version']!r}, and {VERSION} is known; upgrade varstok")
        try:
            row = _Row.parse(values, "")
            if subsets and row.subset not in subsets:
                continue
            audio = resolve_path(row.audio, path.parent)
        except VarstokError as error:
            corpus.skip(place, error)
            continue
        text = None if row.text is None else " ".join(row.text.split())
        speaker = row.speaker or audio.parent.name
        corpus.add(Utterance(row.id or audio.stem, audio, speaker, text, row.seconds, row.subset))
    return corpus


def write_manifest(path: str | Path, utterances: Iterable[Utterance]) -> None:
    """Audio paths are written relative to the manifest, so the two can move together."""
    lines = []
    for utterance in utterances:
        row = {key: value for key, value in asdict(utterance).items() if value is not None}
        row["audio"] = relative_path(utterance.audio, Path(path).parent)
        lines.append(json.dumps({"version": VERSION, **row}) + "\n")
    atomic.write_text(path, "".join(lines))
