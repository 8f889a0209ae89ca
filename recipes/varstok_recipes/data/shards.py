"""The file that holds the records of a few utterances."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import load_file, save_file
from torch import Tensor

from varstok.errors import VarstokError
from varstok.files.atomic import atomic_path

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
