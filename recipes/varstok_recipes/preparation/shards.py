"""The file that holds the records of a few utterances."""

import json
import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save_file
from torch import Tensor

from varstok.errors import VarstokError
from varstok.files.atomic import atomic_path

MOST_OPEN = 64
"""Shards stay mapped while they are among the last so many, or while a caller holds one of their tensors."""
WORD = 8

Record = dict[str, Tensor]
Result = Record | VarstokError
"""An utterance's record, or the reason to skip it."""


class Place(NamedTuple):
    path: Path
    key: str
    number: int


_mapped: WeakValueDictionary[tuple[Path, str], np.ndarray] = WeakValueDictionary()


def write_shard(path: Path, facts: dict[str, str], results: Sequence[Result]) -> None:
    """One array of bytes holds where each record starts, and then the records, so one is read without the others."""
    packed = [_pack(result) if isinstance(result, dict) else b"" for result in results]
    starts = np.array([*accumulate(map(len, packed[:-1]), initial=WORD * len(packed))], np.int64)
    reasons = {number: str(result) for number, result in enumerate(results) if isinstance(result, VarstokError)}
    content = np.frombuffer(b"".join([starts.tobytes(), *packed]), np.uint8)
    with atomic_path(path) as scratch:
        try:
            save_file({"records": content}, scratch, facts | {"reasons": json.dumps(reasons)})
        except SafetensorError as error:
            raise OSError(f"cannot write {path}: {error}") from error


def shard_facts(path: Path) -> dict[str, str]:
    """A shard's metadata, which is empty where the file is missing or damaged."""
    try:
        with safe_open(path, "numpy") as shard:
            return shard.metadata() or {}
    except (OSError, SafetensorError):
        return {}


def read_record(place: Place) -> Record:
    """Its tensors are mapped from disk."""
    content = _open(place.path, place.key)
    start = _integer(content, WORD * place.number) + WORD
    end = start + _integer(content, start - WORD)
    record = {}
    for name, kind, shape in json.loads(content[start:end].tobytes()):
        start = end + -end % WORD
        end = start + np.dtype(kind).itemsize * math.prod(shape)
        record[name] = torch.from_numpy(content[start:end].view(kind).reshape(shape))
    return record


def _pack(record: Record) -> bytes:
    """The layout's length, the layout as JSON, and the arrays, each padded to whole words."""
    arrays = {name: tensor.numpy(force=True) for name, tensor in record.items()}
    layout = json.dumps([(name, array.dtype.str, array.shape) for name, array in arrays.items()]).encode()
    parts = [np.int64(len(layout)).tobytes(), layout, *(array.tobytes() for array in arrays.values())]
    return b"".join(part + bytes(-len(part) % WORD) for part in parts)


def _integer(content: np.ndarray, start: int) -> int:
    return int(content[start : start + WORD].view(np.int64)[0])


@lru_cache(maxsize=MOST_OPEN)
def _open(path: Path, key: str) -> np.ndarray:
    if (content := _mapped.get((path, key))) is None:
        with safe_open(path, "pt") as shard:  # torch's tensors are mapped, and NumPy's would be copies
            if (shard.metadata() or {}).get("key") != key:
                raise OSError(f"another command has replaced {path}; give each corpus and tokenizer its own --out")
            content = _mapped[path, key] = shard.get_tensor("records").numpy()
    return content


def close_shards() -> None:
    """Windows cannot remove or replace a file that is mapped."""
    _open.cache_clear()
