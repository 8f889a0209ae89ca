"""A folder or an index file to its corpus, by whichever layout it has."""

import os
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from varstok.audio.finding import AUDIO_SUFFIXES
from varstok.errors import VarstokError
from varstok.files.text_file import read_text
from varstok_recipes.corpora.corpus import MAX_INDEX_BYTES, Corpus
from varstok_recipes.corpora.layouts.folders import read_folder, read_recording, subset_folders
from varstok_recipes.corpora.layouts.json_lines import (
    JSON_SUFFIXES,
    is_foreign_index,
    is_read_with_another,
    read_json_index,
)
from varstok_recipes.corpora.layouts.tables import read_table

_RECORDINGS = (*AUDIO_SUFFIXES, ".m4b", ".mp4", ".mov", ".mkv", ".wma", ".amr", ".caf")
_TABLES = (".csv", ".tsv")
_SPREADSHEETS = (".xlsx", ".xls", ".ods", ".numbers")
# In order of preference: the first that names any file of a folder gives all its indexes.
_TABLE_NAMES = (r"validated\.[ct]sv", r"metadata\.[ct]sv", r"metadata[-_.].*\.[ct]sv", r"metadata\.(txt|csv\.txt)")
# The lists of StyleTTS 2, GPT-SoVITS, VITS and their like. Such a name may also be that of a transcript or a note.
_LIST_NAMES = r".*\.list|(.*list.*|(train|val|valid|validation|dev)([-_.].*)?)\.txt"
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
    parts += [_read_or_skip(path, needs_header=False) for path in _lists(folder, names)]
    unread = [name for name in names if name.lower().startswith("metadata") and name.lower().endswith(_SPREADSHEETS)]
    return [part for part in parts if part.utterances] or [_read_or_skip(folder / name, False) for name in unread]


def _lists(folder: Path, names: list[str]) -> list[Path]:
    lists = [folder / name for name in names if re.fullmatch(_LIST_NAMES, name.lower())]
    recordings = {name.rpartition(".")[0] for name in names if lists and name.lower().endswith(AUDIO_SUFFIXES)}
    return [path for path in lists if path.stem not in recordings]


def _read_or_skip(path: Path, needs_header: bool) -> Corpus:
    try:
        return read_table(path, needs_header) if path.suffix.lower() in _TABLES else read_index(path)
    except VarstokError as error:
        return Corpus(skipped=[(str(path), str(error))])


def read_corpus(paths: str | Path | Iterable[str | Path], subsets: Collection[str] | None = None) -> Corpus:
    """Join corpus folders, index files and single recordings into one corpus whose ids are unique.

    No audio is decoded. A folder with index files stands for those alone.
    `subsets` names top folders, such as train-clean-100, or manifests' rows. A source with none of them is read whole.
    """
    sources = [Path(os.path.abspath(path)) for path in ([paths] if isinstance(paths, str | Path) else paths)]  # noqa: PTH100
    return join(part for source in sources for part in _read_source(source, subsets))


def join(parts: Iterable[Corpus]) -> Corpus:
    corpus = Corpus()
    listed: set[tuple[Path, float | None]] = set()
    uses: dict[str, int] = {}
    for part in parts:
        corpus.skipped += part.skipped
        corpus.layouts += [each for each in dict.fromkeys(part.layouts) if each not in corpus.layouts]
        for utterance in part.utterances:
            if (utterance.audio, utterance.start) in listed:
                corpus.skip(utterance.audio, "it is listed twice")
                continue
            listed.add((utterance.audio, utterance.start))
            name = utterance.id
            while name in uses:
                uses[utterance.id] += 1
                name = f"{utterance.id}~{uses[utterance.id]}"
            uses[name] = 1
            corpus.utterances.append(replace(utterance, id=name))
    return corpus


def _read_source(source: Path, subsets: Collection[str] | None) -> list[Corpus]:
    parts = _read_folder(source, subsets) if source.is_dir() else [_read_file(source, subsets)]
    if any(part.utterances for part in parts):
        return parts
    skipped = [item for part in parts for item in part.skipped]
    cause = "; ".join(f"{len(skipped)} skipped, first {item}: {why}" for item, why in skipped[:1])
    raise VarstokError(f"no usable speech in {source} ({cause or 'no audio files'}); give a corpus or a manifest")


def _read_file(path: Path, subsets: Collection[str] | None) -> Corpus:
    if path.suffix.lower() in _RECORDINGS:
        return read_recording(path)
    corpus = read_index(path, subsets)
    return corpus if corpus.utterances or not subsets else read_index(path)


def _read_folder(root: Path, subsets: Collection[str] | None) -> list[Corpus]:
    has_manifests = any(root.glob("[!.]*.jsonl"))
    if not has_manifests and (tops := subset_folders(root, subsets)):
        return [read_folder(root, tops)]
    found = dict(find_indexes(root, subsets))
    parts = [part for each in found.values() for part in each]
    indexed = {folder for folder, each in found.items() if any(part.utterances for part in each)}
    if has_manifests or root in indexed:
        return found.get(root, [])
    listed = {each.audio for part in parts for each in part.utterances}
    return [*parts, read_folder(root, [root], lambda file: file in listed or not indexed.isdisjoint(file.parents))]
