"""Results for each utterance, computed once and kept in shards, so that a stopped stage loses little."""

import hashlib
import json
import math
import statistics
import time
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple, cast

import torch
from filelock import FileLock, Timeout
from safetensors import SafetensorError, safe_open
from safetensors.torch import load_file, save_file
from torch import Tensor
from tqdm import tqdm

from varstok.errors import VarstokError
from varstok.files.atomic import atomic_path
from varstok.workers import FEW_ITEMS, map_in_workers, usable_cores
from varstok_recipes.corpora import Utterance

# The file that holds the records of a few utterances.

Record = dict[str, Tensor]
Result = Record | VarstokError
"""An utterance's record, or the reason to skip it."""


def write_shard(path: Path, facts: dict[str, str], results: Sequence[Result]) -> None:
    """The records' tensors of one name are stored end to end, since opening a tensor costs more than slicing one."""
    parts: dict[str, list[Tensor]] = defaultdict(list)
    shapes: dict[str, list[tuple[int, Sequence[int]]]] = defaultdict(list)
    reasons = [str(result) if isinstance(result, VarstokError) else None for result in results]
    for index, result in enumerate(results):
        for name, tensor in result.items() if isinstance(result, dict) else ():
            parts[name].append(tensor.cpu().flatten())
            shapes[name].append((index, tensor.shape))
    contents = {"shapes": json.dumps(shapes), "reasons": json.dumps(reasons)}
    with atomic_path(path) as scratch:
        save_file({name: torch.cat(tensors) for name, tensors in parts.items()}, scratch, facts | contents)


def read_shard(path: Path) -> list[Result]:
    """The tensors are mapped from disk."""
    facts, joined = shard_facts(path), load_file(path)
    reasons = json.loads(facts["reasons"])
    records: list[Record] = [{} for _ in reasons]
    for name, shapes in json.loads(facts["shapes"]).items():
        tensors = joined[name].split([math.prod(shape) for _, shape in shapes])
        for (index, shape), tensor in zip(shapes, tensors, strict=True):
            records[index][name] = tensor if len(shape) == 1 else tensor.view(shape)
    return [each if reason is None else VarstokError(reason) for each, reason in zip(records, reasons, strict=True)]


def shard_facts(path: Path) -> dict[str, str]:
    """A shard's metadata, which is empty where the file is missing or damaged."""
    try:
        with safe_open(path, "numpy") as shard:
            return shard.metadata() or {}
    except (OSError, SafetensorError):
        return {}


FORMAT = 2
SHARD_SIZES = (4, 8, 16, 32, 64, 128, 256)
FEWEST_SHARDS = 256
"""A shard is one worker's task, so a small corpus has small ones. Their size does not depend on the machine."""
WAIT_SECONDS = 0.1
MOST_WARNINGS = 5
PRELOADED = ("varstok_recipes.tts.copies", "scipy.signal", "phonemizer.backend")
"""What takes a worker longest to import."""

Place = tuple[Path, int]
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
    records: dict[str, Record] = field(default_factory=dict)
    """By utterance id. The tensors are mapped from disk."""
    skipped: list[tuple[str, str]] = field(default_factory=list)
    places: dict[str, Place] = field(default_factory=dict)
    """Where a worker finds each record."""


class _Shard(NamedTuple):
    path: Path
    key: str
    utterances: Sequence[Utterance]
    inputs: Sequence[Sequence[Place | None]]

    def is_made(self) -> bool:
        return shard_facts(self.path).get("key") == self.key

    def lock(self) -> FileLock:
        return FileLock(self.path.with_suffix(".lock"), timeout=0, thread_local=False)

    def write(self, results: Sequence[Result], seconds: float) -> None:
        write_shard(self.path, {"key": self.key, "seconds": str(seconds)}, results)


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
    shards = _plan(caches.folder / name, method, utterances, inputs)
    warned: list[str] = []
    missing = [shard for shard in shards if not shard.is_made()]
    if missing and prepare:
        compute = partial(compute, prepare())
    with _progress(name, shards, missing) as progress:
        workers = min(usable_cores(), len(missing)) if len(utterances) - progress.n > FEW_ITEMS else 1
        while missing:
            make, busy = partial(_make, compute, workers), []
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
    return _open(caches, name, shards, _steady_total)


def cached_streams(
    caches: Caches, name: str, method: str, utterances: Sequence[Utterance], streams: Sequence[Stream]
) -> Cached:
    """As `cached_records`, for work that this process does in batches: one of `streams` for each of its devices."""
    shards = _plan(caches.folder / name, method, utterances, ())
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
    return _open(caches, name, shards, sum)  # a batch's time falls on one of its shards, so none is left out


def record_reader() -> Callable[[Place], Record]:
    """A reader of records for a worker's task, which opens each shard once."""
    open_shard = cache(read_shard)
    return lambda place: cast(Record, open_shard(place[0])[place[1]])


def without_text(utterances: Sequence[Utterance]) -> list[Utterance]:
    """The clips with no text, so that correcting a transcript does not remake results that depend on audio alone."""
    return [replace(each, text=None) for each in utterances]


def fingerprint(*values: object) -> str:
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:16]


def _plan(folder: Path, method: str, utterances: Sequence[Utterance], inputs: Sequence[Cached]) -> list[_Shard]:
    folder.mkdir(parents=True, exist_ok=True)
    size = max((each for each in SHARD_SIZES if each * FEWEST_SHARDS <= len(utterances)), default=SHARD_SIZES[0])
    shards = []
    for number, start in enumerate(range(0, len(utterances), size)):
        members = utterances[start : start + size]
        key = fingerprint(FORMAT, method, [(each.id, each.speaker, each.text, _stamp(each.audio)) for each in members])
        places = [[source.places.get(each.id) for source in inputs] for each in members]
        shards.append(_Shard(folder / f"{number:05}.safetensors", key, members, places))
    return shards


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        return (status := path.stat()).st_size, status.st_mtime_ns
    except OSError:
        return None


def _progress(name: str, shards: Sequence[_Shard], missing: Sequence[_Shard]) -> tqdm:
    total, left = (sum(len(shard.utterances) for shard in each) for each in (shards, missing))
    return tqdm(total=total, initial=total - left, desc=name, unit="clip", delay=1, mininterval=2)


@torch.no_grad()
def _make(compute: Callable[..., Record], sharers: int, shard: _Shard) -> list[str] | None:
    """Make the shard, and return its clips' warnings. The result is None if another process is making it."""
    with ExitStack() as stack:
        try:
            stack.enter_context(shard.lock())
        except Timeout:
            return None
        if shard.is_made():
            return []
        started, read = time.monotonic(), record_reader()
        results: list[Result] = []
        messages: list[str] = []
        for utterance, places in zip(shard.utterances, shard.inputs, strict=True):
            with warnings.catch_warnings(record=True) as caught:
                try:
                    results.append(compute(utterance, *(place and read(place) for place in places)))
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


def _open(caches: Caches, name: str, shards: Sequence[_Shard], total: Callable[[Sequence[float]], float]) -> Cached:
    cached = Cached()
    for shard in shards:
        for index, (utterance, result) in enumerate(zip(shard.utterances, read_shard(shard.path), strict=True)):
            if isinstance(result, VarstokError):
                cached.skipped.append((str(utterance.audio), str(result)))
            else:
                cached.records[utterance.id], cached.places[utterance.id] = result, (shard.path, index)
    if shards:
        seconds = [float(shard_facts(shard.path)["seconds"]) for shard in shards]
        caches.timings[name] = (sum(len(shard.utterances) for shard in shards), total(seconds))
    return cached


def _steady_total(seconds: Sequence[float]) -> float:
    """The first shard of each worker also pays for its start, so the slowest quarter count as the others' mean."""
    return len(seconds) * statistics.fmean(sorted(seconds)[: len(seconds) - len(seconds) // 4])
