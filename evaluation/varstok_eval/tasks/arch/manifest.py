"""Any labelled audio as a task: JSON Lines with `audio`, a label and perhaps `split`."""

import json
import unicodedata
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files.text_file import numbered_lines, read_text, resolve_path
from varstok_eval.tasks.arch.task import Example, Task, given_split, random_split

VERSION = 1
PARTS = ("train", "validation", "valid", "val", "dev", "devel", "test")


def read_labelled_manifest(path: Path, label: str) -> Task:
    examples: dict[Path, Example] = {}
    skipped = []
    for number, line in numbered_lines(read_text(path)):
        try:
            entry = json.loads(line)
        except (ValueError, RecursionError):
            entry = None
        if isinstance(entry, dict) and entry.get("version", VERSION) != VERSION:
            raise VarstokError(f"{path}, line {number} has version {entry['version']!r}; upgrade varstok")
        try:
            example = _example(entry, label, path.parent)
            if examples.setdefault(example.audio, example) is not example:
                raise VarstokError("its audio was listed before")
        except VarstokError as error:
            skipped.append(f"{path}, line {number}: {error}")
    if not examples:
        cause = skipped[0] if skipped else f"{path} is empty"
        raise VarstokError(f'{cause}; write lines like {{"audio": "a.wav", "{label}": "yes"}}, or choose a --label')
    groups = {example.group for example in examples.values()}
    if "" in groups and len(groups) > 1:
        raise VarstokError(f"only some lines of {path} have a split; give one on all lines or on none")
    return Task("manifest", path.stem, list(examples.values()), random_split if "" in groups else given_split, skipped)


def _example(entry: object, label: str, folder: Path) -> Example:
    if not isinstance(entry, dict):
        raise VarstokError("it is not a JSON object")
    audio, value, part = (_text(entry.get(key)) for key in ("audio", label, "split"))
    if not audio or not value:
        raise VarstokError(f"it has no {label if audio else 'audio'!r}")
    if part and part.lower() not in PARTS:
        raise VarstokError(f"its split is {part[:40]!r}, not train, validation or test")
    name = unicodedata.normalize("NFC", " ".join(value.split()))
    return Example(audio, resolve_path(audio, folder), name, part.lower())


def _text(value: object) -> str:
    return "" if value is None else str(value).strip()
