"""Results for each utterance, computed once and kept in shards, so that a stopped stage loses little."""

import hashlib
import json
import statistics
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from filelock import FileLock, Timeout
from tqdm import tqdm

from varstok.errors import VarstokError
from varstok.workers import FEW_ITEMS, map_in_workers, usable_cores
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.index import hashes, take, text_hash
from varstok_recipes.preparation.shards import (
    Place,
    Record,
    Result,
    close_shards,
    read_record,
    shard_facts,
    write_shard,
)
from varstok_recipes.preparation.tables import fingerprint

FORMAT = 3
SHARD_SIZES = (4, 8, 16, 32, 64, 128, 256)
FEWEST_SHARDS = 256
"""A shard is one worker's task, so a small corpus has small ones. Their size does not depend on the machine."""
WAIT_SECONDS = 0.1
MOST_WARNINGS = 5
PRELOADED = ("varstok_recipes.tts.copies", "scipy.signal", "phonemizer.backend")
"""What takes a worker longest to import."""

Stream = Callable[[Iterator[Utterance]], Iterator[Result]]
"""Gives each utterance's result in order, and may take utterances ahead of that."""


@dataclass
class Caches:
    """The folder of a run's caches."""

    folder: Path
    timings: dict[str, tuple[int, float]] = field(default_factory=dict)
    """For each cache used so far, its clips and the seconds that one launched process and its workers need for them.

    They come from the shards' own record, since any process may have made those, and leave out starting up.
    """


@dataclass
class Cached:
    records: Mapping[str, Record] = field(default_factory=dict)
    """By utterance id. Each is read when it is asked for, and its tensors are mapped from disk."""
    skipped: list[tuple[str, str]] = field(default_factory=list)


class _Shard(NamedTuple):
    path: Path
    key: str
    utterances: Sequence[Utterance]

    def is_made(self) -> bool:
        return shard_facts(self.path).get("key") == self.key

    def lock(self) -> FileLock:
        return FileLock(self.path.with_suffix(".lock"), timeout=0, thread_local=False)

    def write(self, results: Sequence[Result], seconds: float) -> None:
        write_shard(self.path, {"key": self.key, "seconds": str(seconds)}, results)


@dataclass(eq=False)
class _Records(Mapping[str, Record]):
    """A cache's records. It holds a few bytes for each, and a worker that is sent it reads the shards itself."""

    utterances: Sequence[Utterance]
    is_made: np.ndarray
    """For each utterance, whether it has a record."""
    shards: list[tuple[Path, str]]
    shard_size: int

    @cached_property
    def _lookup(self) -> tuple[np.ndarray, np.ndarray]:
        """The hashes of the records' ids in order, and each one's place among the utterances."""
        ids, places = hashes(self.utterances, "id"), np.flatnonzero(self.is_made).astype(np.int32)
        places = places[ids[places].argsort()]
        return ids[places], places

    def place(self, name: str) -> Place | None:
        (ids, places), wanted = self._lookup, np.uint64(text_hash(name))
        if (found := ids.searchsorted(wanted)) == len(ids) or ids[found] != wanted:
            return None
        shard, number = divmod(int(places[found]), self.shard_size)
        return Place(*self.shards[shard], number)

    def holds(self, utterances: Sequence[Utterance]) -> np.ndarray:
        return np.isin(hashes(utterances, "id"), self._lookup[0])

    def __getitem__(self, name: str) -> Record:
        if (place := self.place(name)) is None:
            raise KeyError(name)
        return read_record(place)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self.place(name) is not None

    def __iter__(self) -> Iterator[str]:
        return (each.id for each in take(self.utterances, self.is_made))

    def __len__(self) -> int:
        return int(self.is_made.sum())


def having(utterances: Sequence[Utterance], *sources: Cached) -> Sequence[Utterance]:
    """Those that have a record in each of `sources`."""
    for records in (each.records for each in sources):
        if isinstance(records, _Records):
            utterances = take(utterances, records.holds(utterances))
        else:
            utterances = take(utterances, np.fromiter((each.id in records for each in utterances), bool))
    return utterances


def cached_records(
    caches: Caches,
    name: str,
    method: str,
    utterances: Sequence[Utterance],
    compute: Callable[..., Record],
    inputs: Sequence[Cached] = (),
    prepare: Callable[[], object] | None = None,
) -> Cached:
    """Apply `compute` to each utterance on all cores, skipping those for which it raises VarstokError.

    After the utterance, `compute` is given its record in each of `inputs`, or None, and before it what `prepare`
    returns, if there is one. That is called only when there is work to do. Both go to other processes, so they hold
    no corpus and no closure. A shard is made anew when its utterances or `method`, which names all else that the
    results depend on, change. What `compute` warns of is repeated here at the end, with the clip's path.
    """
    shards = _plan(caches.folder / name, method, utterances)
    warned: list[str] = []
    missing = [shard for shard in shards if not shard.is_made()]
    if missing and prepare:
        compute = partial(compute, prepare())
    with _progress(name, shards, missing) as progress:
        workers = min(usable_cores(), len(missing)) if len(utterances) - progress.n > FEW_ITEMS else 1
        while missing:
            make, busy = partial(_make, compute, [each.records for each in inputs], workers), []
            made = map_in_workers(make, missing, workers, PRELOADED) if workers > 1 else map(make, missing)
            for shard, messages in zip(missing, made, strict=True):
                if messages is None:
                    busy.append(shard)
                else:
                    warned += messages
                    progress.update(len(shard.utterances))
            # Other processes are making these. Should one of them die, this one takes over.
            missing, workers = busy, 1
            time.sleep(WAIT_SECONDS * bool(busy))
    for message in warned[:MOST_WARNINGS]:
        warnings.warn(message, stacklevel=2)
    if len(warned) > MOST_WARNINGS:
        warnings.warn(f"{name}: {len(warned) - MOST_WARNINGS:,} more warnings about clips are not shown", stacklevel=2)
    return _open(caches, name, utterances, shards, _steady_total)


def cached_streams(
    caches: Caches, name: str, method: str, utterances: Sequence[Utterance], streams: Sequence[Stream]
) -> Cached:
    """As `cached_records`, for work that this process does in batches: one of `streams` for each of its devices."""
    shards = _plan(caches.folder / name, method, utterances)
    missing = [shard for shard in shards if not shard.is_made()]
    with _progress(name, shards, missing) as progress, ThreadPoolExecutor(len(streams)) as threads:
        while missing:
            queue = deque(missing)
            feed = partial(_feed, queue=queue, sharers=len(streams), progress=progress)
            try:
                others = threads.map(feed, streams[1:])
                feed(streams[0])
                list(others)
            finally:
                queue.clear()  # after an error, the other threads stop soon
            missing = [shard for shard in missing if not shard.is_made()]
            time.sleep(WAIT_SECONDS * bool(missing))
    # A batch's time falls on one of its shards, so none is left out.
    return _open(caches, name, utterances, shards, sum)


def _plan(folder: Path, method: str, utterances: Sequence[Utterance]) -> list[_Shard]:
    """A key depends on the audio's bytes, and on no path or time, so a copy of the corpus has the same."""
    folder.mkdir(parents=True, exist_ok=True)
    close_shards()
    size = max((each for each in SHARD_SIZES if each * FEWEST_SHARDS <= len(utterances)), default=SHARD_SIZES[0])
    contents = np.stack([hashes(utterances, "id"), hashes(utterances, "text"), hashes(utterances, "audio")], axis=1)
    shards = []
    for number, start in enumerate(range(0, len(utterances), size)):
        key = fingerprint(FORMAT, method, hashlib.sha256(contents[start : start + size].tobytes()).hexdigest())
        shards.append(_Shard(folder / f"{number:05}.safetensors", key, utterances[start : start + size]))
    return shards


def _progress(name: str, shards: Sequence[_Shard], missing: Sequence[_Shard]) -> tqdm:
    total, left = (sum(len(shard.utterances) for shard in each) for each in (shards, missing))
    return tqdm(total=total, initial=total - left, desc=name, unit="clip", delay=1, mininterval=2)


@torch.no_grad()
def _make(
    compute: Callable[..., Record], inputs: Sequence[Mapping[str, Record]], sharers: int, shard: _Shard
) -> list[str] | None:
    """Make the shard, and return its clips' warnings. The result is None if another process is making it."""
    with ExitStack() as stack:
        try:
            stack.enter_context(shard.lock())
        except Timeout:
            return None
        if shard.is_made():
            return []
        started = time.monotonic()
        results: list[Result] = []
        messages: list[str] = []
        for utterance in shard.utterances:
            with warnings.catch_warnings(record=True) as caught:
                try:
                    results.append(compute(utterance, *(records.get(utterance.id) for records in inputs)))
                except VarstokError as error:
                    results.append(error)
            messages += [f"{utterance.audio}: {each.message}" for each in caught]
        shard.write(results, (time.monotonic() - started) / sharers)
    return messages


@torch.no_grad()
def _feed(stream: Stream, queue: deque[_Shard], sharers: int, progress: tqdm) -> None:
    """A shard is locked from when the stream takes its first utterance until its last result is written."""
    claimed: deque[tuple[_Shard, FileLock]] = deque()

    def claim() -> Iterator[Utterance]:
        while True:
            try:
                shard = queue.popleft()
            except IndexError:
                return
            with suppress(Timeout):
                (lock := shard.lock()).acquire()
                if shard.is_made():
                    lock.release()
                else:
                    claimed.append((shard, lock))
                    yield from shard.utterances

    results: list[Result] = []
    started = time.monotonic()
    try:
        for result in stream(claim()):
            results.append(result)
            shard, lock = claimed[0]
            if len(results) == len(shard.utterances):
                shard.write(results, (time.monotonic() - started) / sharers)
                claimed.popleft()
                lock.release()
                progress.update(len(results))
                results, started = [], time.monotonic()
    finally:
        for _, lock in claimed:
            lock.release()


def _open(
    caches: Caches,
    name: str,
    utterances: Sequence[Utterance],
    shards: Sequence[_Shard],
    total: Callable[[Sequence[float]], float],
) -> Cached:
    size, seconds = len(shards[0].utterances) if shards else 1, []
    is_made, skipped = np.ones(len(utterances), bool), []
    for number, shard in enumerate(shards):
        facts = shard_facts(shard.path)
        seconds.append(float(facts["seconds"]))
        for place, reason in json.loads(facts["reasons"]).items():
            is_made[number * size + int(place)] = False
            skipped.append((str(shard.utterances[int(place)].audio), reason))
    if shards:
        caches.timings[name] = (len(utterances), total(seconds))
    return Cached(_Records(utterances, is_made, [(each.path, each.key) for each in shards], size), skipped)


def _steady_total(seconds: Sequence[float]) -> float:
    """The first shard of each worker also pays for its start, so the slowest quarter count as the others' mean."""
    return len(seconds) * statistics.fmean(sorted(seconds)[: len(seconds) - len(seconds) // 4])
