"""Tokens and sound on a core each. A small model's operations are too short to gain from being shared."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch

Item = TypeVar("Item")
AHEAD = 2


def made_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items. While one is used, another thread makes the next few."""
    item, worker = next(items, None), ThreadPoolExecutor(1, "tokens")
    try:
        coming = deque(worker.submit(next, items, None) for _ in range(AHEAD))
        while item is not None:
            yield item
            coming.append(worker.submit(next, items, None))
            item = coming.popleft().result()
    finally:
        worker.shutdown(cancel_futures=True)


@contextmanager
def one_thread() -> Iterator[None]:
    """For this thread's torch operations."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
