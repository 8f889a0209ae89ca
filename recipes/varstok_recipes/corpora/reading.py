import os
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

from varstok.audio.finding import AUDIO_SUFFIXES
from varstok.errors import VarstokError
from varstok_recipes.corpora.corpus import Corpus
from varstok_recipes.corpora.layouts.folders import read_folder, read_recording, subset_folders
from varstok_recipes.corpora.layouts.indexes import find_indexes, read_index

_RECORDINGS = (*AUDIO_SUFFIXES, ".m4b", ".mp4", ".mov", ".mkv", ".wma", ".amr", ".caf")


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
