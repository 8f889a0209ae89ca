"""Tokens and sound on a core each. A small model's operations are too short to gain from being shared."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from typing import TypeVar

import torch

Item = TypeVar("Item")
AHEAD = 2

_open_streams: set[object] = set()


def made_ahead(items: Iterator[Item]) -> Generator[Item, None, None]:
    """The same items. While one is used, another thread makes the next few, if other streams leave it a core."""
    worker = ThreadPoolExecutor(1, "tokens")
    coming: deque[Future[Item | None]] = deque()
    # In the caller's context, so that a warning reaches the request that caused it.
    make_next: Callable[[], Item | None] = partial(copy_context().run, lambda: next(items, None))
    _open_streams.add(worker)
    try:
        while (item := coming.popleft().result() if coming else make_next()) is not None:
            while len(coming) < AHEAD and 2 * len(_open_streams) <= torch.get_num_threads():
                coming.append(worker.submit(make_next))
            yield item
    finally:
        _open_streams.discard(worker)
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
