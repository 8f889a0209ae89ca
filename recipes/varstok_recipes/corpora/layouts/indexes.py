"""Finding the index files of a folder, and reading one of any kind."""

import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files.text_file import read_text
from varstok_recipes.corpora.corpus import MAX_INDEX_BYTES, Corpus
from varstok_recipes.corpora.layouts.json_lines import (
    JSON_SUFFIXES,
    is_foreign_index,
    is_read_with_another,
    read_json_index,
)
from varstok_recipes.corpora.layouts.tables import read_table

_TABLES = (".csv", ".tsv")
_SPREADSHEETS = (".xlsx", ".xls", ".ods", ".numbers")
# In order of preference: the first that names any file of a folder gives all its indexes.
_TABLE_NAMES = (r"validated\.[ct]sv", r"metadata\.[ct]sv", r"metadata[-_.].*\.[ct]sv", r"metadata\.(txt|csv\.txt)")
# Common Voice's clips that nobody approved, and LibriTTS's notes on a chapter.
_NOT_INDEXES = r"(invalidated|other|reported)\.[ct]sv|.*\.(trans|book)\.tsv"


def read_index(path: Path, subsets: Collection[str] | None = None) -> Corpus:
    name = path.name.lower()
    if name.endswith(_SPREADSHEETS):
        raise VarstokError(f"{path} is a spreadsheet; save it as CSV")
    is_json = name.endswith(JSON_SUFFIXES) or (
        not name.endswith(_TABLES) and read_text(path, MAX_INDEX_BYTES).lstrip()[:1] in "{["
    )
    return read_json_index(path, subsets) if is_json else read_table(path)


def find_indexes(root: Path, subsets: Collection[str] | None) -> Iterator[tuple[Path, list[Corpus]]]:
    """Each folder at or under `root` that has index files, and what those hold. Some may hold nothing usable."""
    seen = set()
    for parent, folders, files in os.walk(root, followlinks=True):
        folder = Path(parent)
        names = sorted(name for name in files if name[0] != ".")
        parts = [] if folder.resolve() in seen else _read_indexes(folder, names, folder == root, subsets)
        if parts:
            yield folder, parts
        is_done = folder.resolve() in seen or any(part.utterances for part in parts)
        folders[:] = [] if is_done else sorted(name for name in folders if name[0] != ".")
        seen.add(folder.resolve())


def _read_indexes(folder: Path, names: list[str], is_top: bool, subsets: Collection[str] | None) -> list[Corpus]:
    # Our own manifests count only at the top, since each run leaves one in its folder.
    indexes = [
        folder / name
        for name in names
        if (is_top and name.endswith(".jsonl"))
        or (name.lower().endswith(JSON_SUFFIXES) and is_foreign_index(folder / name))
    ]
    if indexes:
        indexes = [each for each in indexes if not is_read_with_another(each)]
        parts = [read_json_index(each, subsets) for each in indexes]
        return parts if any(part.utterances for part in parts) or not subsets else [*map(read_json_index, indexes)]
    for pattern in _TABLE_NAMES:
        if tables := [name for name in names if re.fullmatch(pattern, name.lower())]:
            return [_read_or_skip(folder / name, needs_header=False) for name in tables]
    others = [name for name in names if name.lower().endswith(_TABLES) and not re.fullmatch(_NOT_INDEXES, name.lower())]
    parts = [_read_or_skip(folder / name, needs_header=True) for name in others if is_top]
    unread = [name for name in names if name.lower().startswith("metadata") and name.lower().endswith(_SPREADSHEETS)]
    return [part for part in parts if part.utterances] or [_read_or_skip(folder / name, False) for name in unread]


def _read_or_skip(path: Path, needs_header: bool) -> Corpus:
    try:
        return read_table(path, needs_header) if path.suffix.lower() in _TABLES else read_index(path)
    except VarstokError as error:
        return Corpus(skipped=[(str(path), str(error))])
