"""Tokens and sound on a core each. A small model's operations are too short to gain from being shared."""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from typing import TypeVar

import torch

Item = TypeVar("Item")
AHEAD = 2


def made_ahead(items: Iterator[Item]) -> Generator[Item, None, None]:
    """The same items. While one is used, another thread makes the next few."""
    item, worker = next(items, None), ThreadPoolExecutor(1, "tokens")
    # In the caller's context, so that a warning reaches the request that caused it.
    make_next = partial(copy_context().run, lambda: next(items, None))
    try:
        coming = deque(worker.submit(make_next) for _ in range(AHEAD))
        while item is not None:
            yield item
            coming.append(worker.submit(make_next))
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
