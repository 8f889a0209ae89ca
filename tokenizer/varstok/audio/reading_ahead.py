"""Audio decoded in worker processes, ahead of its use."""

import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from varstok.errors import VarstokError
from varstok.workers import map_in_workers

CLIPS_IN_A_TASK = 8

Item = TypeVar("Item")


def read_ahead(read: Callable[[Item], Tensor], items: Iterable[Item], workers: int) -> Iterator[Tensor | VarstokError]:
    """Each item's float32 waveform, or the error that `read` raised. With no `workers`, it is read in this process.

    Samples come back through temporary files, since a pipe is slower than a GPU encodes them.
    """
    if not workers:
        yield from (_attempt(read, item) for item in items)
        return
    remaining = iter(items)
    tasks = iter(lambda: list(islice(remaining, CLIPS_IN_A_TASK)), [])
    with TemporaryDirectory(prefix="varstok-", ignore_cleanup_errors=True) as folder:
        for path, lengths in map_in_workers(partial(_read_to_file, read, Path(folder)), tasks, workers):
            samples = torch.from_numpy(np.fromfile(path, np.float32))
            path.unlink()
            waveforms = iter(samples.split([each for each in lengths if isinstance(each, int)]))
            yield from (next(waveforms) if isinstance(each, int) else each for each in lengths)


def _attempt(read: Callable[[Item], Tensor], item: Item) -> Tensor | VarstokError:
    try:
        return read(item)
    except VarstokError as error:
        return error


def _read_to_file(
    read: Callable[[Item], Tensor], folder: Path, items: Sequence[Item]
) -> tuple[Path, list[int | VarstokError]]:
    path, results = folder / secrets.token_hex(8), [_attempt(read, item) for item in items]
    with path.open("wb") as file:
        file.writelines(each.contiguous().numpy().data for each in results if isinstance(each, Tensor))
    return path, [len(each) if isinstance(each, Tensor) else each for each in results]
