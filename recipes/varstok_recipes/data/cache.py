"""Results for each utterance, computed once and kept in shards, so that a stopped stage loses little."""

import hashlib
import json
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path

import torch
from filelock import FileLock, Timeout
from safetensors import SafetensorError, safe_open
from safetensors.torch import load_file, save_file
from torch import Tensor
from tqdm import tqdm

from varstok.errors import VarstokError
from varstok.files.atomic import atomic_path
from varstok_recipes.corpora import Utterance
from varstok_recipes.training.forecast import current_forecast

SHARD_SIZE = 256
LOCK_SECONDS = 0.1

Record = dict[str, Tensor]
ComputeBatch = Callable[[Sequence[Utterance]], Sequence[Record | VarstokError]]


@dataclass
class Cached:
    records: dict[str, Record] = field(default_factory=dict)
    """By utterance id. The tensors are mapped from disk."""
    skipped: list[tuple[str, str]] = field(default_factory=list)


def cached_records(
    folder: Path, method: str, utterances: Sequence[Utterance], compute: Callable[[Utterance], Record]
) -> Cached:
    """Apply `compute` to each utterance, skipping those for which it raises VarstokError.

    A shard is made anew when its utterances or `method`, which names all else that the results depend on, change.
    """

    def attempt(batch: Sequence[Utterance]) -> list[Record | VarstokError]:
        try:
            return [compute(*batch)]
        except VarstokError as error:
            return [error]

    return cached_in_batches(folder, method, utterances, attempt, 1, torch.get_num_threads())


def cached_in_batches(
    folder: Path, method: str, utterances: Sequence[Utterance], compute: ComputeBatch, batch_size: int, threads: int
) -> Cached:
    """As `cached_records`, where `compute` gives each utterance of a batch its record, or the reason to skip it."""
    folder.mkdir(parents=True, exist_ok=True)
    cached = Cached()
    starts = range(0, len(utterances), SHARD_SIZE)
    shards = {
        folder / f"{start // SHARD_SIZE:05}.safetensors": utterances[start : start + SHARD_SIZE] for start in starts
    }
    pending = deque(shards)
    with tqdm(total=len(utterances), desc=folder.name, unit="clip", delay=1, mininterval=2) as progress:
        while pending:
            path = pending.popleft()
            shard = shards[path]
            key = fingerprint(method, [(each.id, each.speaker, each.text, _stamp(each.audio)) for each in shard])
            try:
                with FileLock(path.with_suffix(".lock"), timeout=LOCK_SECONDS):
                    if _metadata(path).get("key") != key:
                        started = time.monotonic()
                        results = _compute_shard(shard, compute, batch_size, threads)
                        _write_shard(path, {"key": key, "seconds": str(time.monotonic() - started)}, shard, results)
            except Timeout:  # another process is making it, so this one takes the next
                pending.append(path)
                continue
            progress.update(len(shard))
    if shards and (forecast := current_forecast()):  # by the shards' own record, since any process may have made them
        seconds = sum(float(_metadata(path).get("seconds", 0)) for path in shards)
        forecast.add_preparation(folder.name, len(utterances), seconds)
    for path, shard in shards.items():
        cached.skipped += map(tuple, json.loads(_metadata(path)["skipped"]))
        for name, tensor in load_file(path).items():
            index, part = name.split("/")
            cached.records.setdefault(shard[int(index)].id, {})[part] = tensor
    return cached


def without_text(utterances: Sequence[Utterance]) -> list[Utterance]:
    """For results that depend on the audio alone, so that correcting a transcript does not remake them."""
    return [replace(each, text=None) for each in utterances]


def fingerprint(*values: object) -> str:
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:16]


def _stamp(path: Path) -> tuple[int, int] | None:
    return ((status := path.stat()).st_size, status.st_mtime_ns) if path.is_file() else None


def _metadata(path: Path) -> dict[str, str]:
    try:
        with safe_open(path, "pt") as shard:
            return shard.metadata() or {}
    except (OSError, SafetensorError):
        return {}


def _compute_shard(
    shard: Sequence[Utterance], compute: ComputeBatch, batch_size: int, threads: int
) -> list[Record | VarstokError]:
    batches = [shard[start : start + batch_size] for start in range(0, len(shard), batch_size)]
    # Clips are too small to share among threads, so each thread takes its own.
    before = torch.get_num_threads()
    with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
        results = list(pool.map(torch.no_grad()(compute), batches))
    torch.set_num_threads(before)
    return [result for batch in results for result in batch]


def _write_shard(
    path: Path, facts: dict[str, str], shard: Sequence[Utterance], results: Sequence[Record | VarstokError]
) -> None:
    tensors: Record = {}
    skipped = []
    for index, result in enumerate(results):
        if isinstance(result, VarstokError):
            skipped.append((str(shard[index].audio), str(result)))
        else:
            tensors |= {f"{index}/{part}": tensor.cpu().contiguous() for part, tensor in result.items()}
    with atomic_path(path) as scratch:
        save_file(tensors, scratch, facts | {"skipped": json.dumps(skipped)})
