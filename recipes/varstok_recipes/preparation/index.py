"""A corpus's index: its utterances as a table, with hashes by which they are chosen and compared in bulk."""

import hashlib
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np
import pyarrow
from pyarrow import compute
from tqdm import tqdm

from varstok.audio.finding import AUDIO_SUFFIXES
from varstok_recipes.corpora import Corpus, Utterance
from varstok_recipes.preparation.tables import Table, find_table, fingerprint, stored_table

Field = Literal["id", "audio", "speaker", "text"]

FOLDER = "index"
ALWAYS_READ_CLIPS = 10_000
"""A larger corpus is read again only on a sign that it has changed."""
SAMPLED_CLIPS = 1000
CLIPS_AT_ONCE = 1024
READING_THREADS = 8
_INDEX_SUFFIXES = (".csv", ".tsv", ".jsonl", ".gz", ".list")
_STRINGS = ("id", "audio", "speaker", "text", "subset")


@dataclass(frozen=True)
class IndexedUtterance(Utterance):
    digest: int | None = None
    """Of the audio file's bytes."""


@dataclass(frozen=True, eq=False)
class Index(Sequence[Utterance]):
    """Some of a table's utterances, each made only when it is asked for."""

    table: Table
    rows: np.ndarray
    has_texts: bool = True

    @classmethod
    def of(cls, table: Table) -> "Index":
        return cls(table, np.arange(len(table), dtype=np.int32))

    @property
    def skipped(self) -> list[tuple[str, str]]:
        """What was left out of the table, each with the reason."""
        return [(item, reason) for item, reason in self.table.facts["skipped"]]

    def numbers(self, name: str) -> np.ndarray:
        return self.table.columns[name].to_numpy()[self.rows]

    def __len__(self) -> int:
        return len(self.rows)

    @overload
    def __getitem__(self, place: int) -> Utterance: ...

    @overload
    def __getitem__(self, place: slice) -> "Index": ...

    def __getitem__(self, place: int | slice) -> "Utterance | Index":
        if isinstance(place, slice):
            return replace(self, rows=self.rows[place])
        return next(self._utterances(self.table.columns.slice(int(self.rows[place]), 1)))

    def __iter__(self) -> Iterator[Utterance]:
        for start in range(0, len(self), CLIPS_AT_ONCE):
            yield from self._utterances(self.table.columns.take(self.rows[start : start + CLIPS_AT_ONCE]))

    def _utterances(self, some: pyarrow.Table) -> Iterator[Utterance]:
        strings = (
            [each and each.decode(errors="surrogatepass") for each in some[name].to_pylist()] for name in _STRINGS
        )
        numbers = (some[name].to_pylist() for name in ("seconds", "audio_hash"))
        for name, audio, speaker, text, subset, seconds, digest in zip(*strings, *numbers, strict=True):
            said = (text or None) if self.has_texts else None
            yield IndexedUtterance(name or "", Path(audio), speaker or "", said, seconds, subset or None, digest=digest)


# What works alike on an index, in bulk, and on a list.


def hashes(utterances: Sequence[Utterance], field: Field) -> np.ndarray:
    """A uint64 for each utterance. It is 0 for no text, and for audio that cannot be read."""
    if not isinstance(utterances, Index):
        return np.fromiter(map(_HASHERS[field], utterances), np.uint64, len(utterances))
    if field == "text" and not utterances.has_texts:
        return np.zeros(len(utterances), np.uint64)
    return utterances.numbers(f"{field}_hash")


def take(utterances: Sequence[Utterance], chosen: np.ndarray) -> Sequence[Utterance]:
    """By their places, or by a mask."""
    if isinstance(utterances, Index):
        return replace(utterances, rows=utterances.rows[chosen])
    return [utterances[place] for place in np.arange(len(utterances))[chosen]]


def with_text(utterances: Sequence[Utterance]) -> Sequence[Utterance]:
    return take(utterances, hashes(utterances, "text") != 0)


def without_text(utterances: Sequence[Utterance]) -> Sequence[Utterance]:
    """The clips with no text, so that correcting a transcript does not remake results that depend on audio alone."""
    if isinstance(utterances, Index):
        return replace(utterances, has_texts=False)
    return [replace(each, text=None) for each in utterances]


def by_speaker(utterances: Sequence[Utterance]) -> Sequence[Utterance]:
    """Sorted by name, with each speaker's clips in their order."""
    if isinstance(utterances, Index):
        names = utterances.table.columns["speaker"].take(utterances.rows)
        return take(utterances, compute.sort_indices(names).to_numpy())
    return sorted(utterances, key=lambda each: each.speaker)


def total_seconds(utterances: Sequence[Utterance]) -> float:
    if isinstance(utterances, Index):
        return float(np.nansum(utterances.numbers("seconds")))
    return sum(each.seconds or 0 for each in utterances)


def content_fingerprint(utterances: Sequence[Utterance]) -> str:
    """It is the same wherever the files lie."""
    return fingerprint(*(hashlib.sha256(hashes(utterances, field).data).hexdigest() for field in _HASHERS))


def text_hash(text: str | None) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()) if text else 0


def _audio_hash(utterance: Utterance) -> int:
    if isinstance(utterance, IndexedUtterance) and utterance.digest is not None:
        return utterance.digest
    digest = hashlib.sha256()  # `file_digest` takes longer to clear its buffer than to hash a short clip
    try:
        with utterance.audio.open("rb", buffering=0) as file:
            while block := file.read(1 << 16):
                digest.update(block)
    except OSError:
        return 0
    return int.from_bytes(digest.digest()[:8])


@lru_cache(maxsize=4096)
def _speaker_hash(name: str) -> int:
    return int(fingerprint(name), 16)


_HASHERS: dict[Field, Callable[[Utterance], int]] = {
    "id": lambda each: text_hash(each.id),
    "audio": _audio_hash,
    "speaker": lambda each: _speaker_hash(each.speaker),
    "text": lambda each: text_hash(each.text),
}


# Making an index, and knowing whether it still holds.


def sources_stamp(sources: Sequence[Path], run: Path, *options: object) -> str:
    """It changes with the sources, and with the indexes, clips and folders that lie directly in them, but for `run`.

    The run's place is part of it, since an index names the excerpts and transcribed clips there.
    """
    listings = [_listing(each, run.resolve()) if each.is_dir() else _status(each) for each in sources]
    return fingerprint([*map(str, sources)], listings, str(run.resolve()), *options)


def trusted_index(data: Path, stamp: str) -> Index | None:
    """A large corpus's index, if neither its sources nor a sample of its clips have changed."""
    table = find_table(data / FOLDER, "corpus")
    if table is None or len(table) <= ALWAYS_READ_CLIPS or table.facts["stamp"] != stamp:
        return None
    sample = Index.of(table)[:: max(1, len(table) // SAMPLED_CLIPS)]
    then = zip(sample.numbers("size").tolist(), sample.numbers("modified").tolist(), strict=True)
    return Index.of(table) if [_status(each.audio) for each in sample] == list(then) else None


def index_corpus(corpus: Corpus, data: Path, stamp: str) -> Index:
    """Store the corpus's index in `data`, and warn of how it differs from the last."""
    batch, facts = compare_with_index(corpus, data), {"stamp": stamp, "skipped": corpus.skipped}
    digest = hashlib.sha256()
    for buffer in (buffer for column in batch.columns for buffer in column.buffers() if buffer):
        digest.update(buffer)
    key = fingerprint(digest.hexdigest(), facts)
    return Index.of(stored_table(data / FOLDER, "corpus", key, lambda: ([batch], facts)))


def compare_with_index(corpus: Corpus, data: Path) -> pyarrow.RecordBatch:
    """Warn of how the corpus differs from the index in `data`, and return the rows of its own."""
    last = find_table(data / FOLDER, "corpus")
    batch = _describe(corpus.utterances, last)
    if last is not None and (changes := _changes(last.columns, batch)):
        warnings.warn(f"the corpus has changed since this run last read it: {changes}", stacklevel=1)
    return batch


def _describe(utterances: Sequence[Utterance], last: Table | None) -> pyarrow.RecordBatch:
    """A file is read to hash it only if the last index lacks its path, size and time."""

    def encoded(name: str) -> Iterator[bytes | None]:
        values = (getattr(each, name) for each in utterances)
        return (None if value is None else str(value).encode(errors="surrogatepass") for value in values)

    def examine(start: int) -> list[tuple[int, int, int]]:
        some = slice(start, start + CLIPS_AT_ONCE)
        clips = zip(utterances[some], columns["audio"][some].to_pylist(), strict=True)
        statuses = ((each, path, _status(each.audio)) for each, path in clips)
        return [(*status, known.get((path, *status)) or _audio_hash(each)) for each, path, status in statuses]

    columns: dict[str, Any] = {name: pyarrow.array(encoded(name), pyarrow.large_binary()) for name in _STRINGS}
    known = {}
    if last is not None:
        *files, digests = (last.columns[name].to_pylist() for name in ("audio", "size", "modified", "audio_hash"))
        known = dict(zip(zip(*files, strict=True), digests, strict=True))
    starts = range(0, len(utterances), CLIPS_AT_ONCE)
    threads = ThreadPoolExecutor(READING_THREADS)
    try:
        examined = tqdm(threads.map(examine, starts), "index", len(starts), unit_scale=CLIPS_AT_ONCE, delay=2)
        sizes, times, digests = zip(*(each for some in examined for each in some), strict=True)
    finally:
        threads.shutdown(cancel_futures=True)
    columns |= {"size": np.array(sizes), "modified": np.array(times), "audio_hash": np.array(digests, np.uint64)}
    columns |= {f"{field}_hash": hashes(utterances, field) for field in _HASHERS if field != "audio"}
    columns["seconds"] = pyarrow.array((each.seconds for each in utterances), pyarrow.float64())
    return pyarrow.record_batch(columns)


def _changes(then: pyarrow.Table, now: pyarrow.RecordBatch) -> str:
    _, old, new = np.intersect1d(then["id_hash"].to_numpy(), now["id_hash"].to_numpy(), return_indices=True)
    counts = {"added": len(now) - len(new), "removed": len(then) - len(old)}
    for what, name in (("with another text", "text_hash"), ("with other audio", "audio_hash")):
        counts[what] = int((then[name].to_numpy()[old] != now[name].to_numpy()[new]).sum())
    return ", ".join(f"{count:,} clip{'s' * (count > 1)} {what}" for what, count in counts.items() if count)


def _listing(folder: Path, run: Path) -> tuple[int, list[tuple[str, tuple[int, int]]]]:
    """How many clips and folders it has, and the status of a sample of them and of its indexes."""
    own = run.relative_to(folder.resolve()).parts[:1] if run.is_relative_to(folder.resolve()) else ()
    entries = sorted((each.name, each.is_dir()) for each in os.scandir(folder) if each.name not in own)
    indexes = [name for name, _ in entries if name.lower().endswith(_INDEX_SUFFIXES)]
    others = [name for name, is_folder in entries if is_folder or name.lower().endswith((*AUDIO_SUFFIXES, ".txt"))]
    sample = others[:: max(1, len(others) // SAMPLED_CLIPS)]
    return len(others), [(name, _status(folder / name)) for name in (*indexes, *sample)]


def _status(path: Path) -> tuple[int, int]:
    with suppress(OSError):
        return (status := path.stat()).st_size, status.st_mtime_ns
    return 0, 0
