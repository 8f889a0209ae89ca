"""Tokens and sound on a core each. A small model's operations are too short to gain from being shared."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from typing import Generic, TypeVar

import torch

from varstok.errors import VarstokError
from varstok.support.threads import one_thread

Item = TypeVar("Item")
AHEAD = 2

# The threads that are computing a stream just now. A stream that is paused or abandoned needs no core.
_at_work: set[int] = set()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_at_work.clear)


def made_ahead(items: Iterator[Item]) -> Generator[Item, None, None]:
    """The same items. While one is used, other threads make the next few, if other streams leave a core."""
    coming: deque[_Coming[Item]] = deque()
    # In the caller's context, so that a warning reaches the request that caused it.
    make_next: Callable[[], Item | None] = partial(copy_context().run, lambda: next(items, None))
    try:
        while True:
            with _working():
                item = coming.popleft().result() if coming else make_next()
                if item is None:
                    return
                while len(coming) < AHEAD and 2 * len(_at_work) <= torch.get_num_threads():
                    coming.append(_Coming(make_next, coming[-1] if coming else None))
            yield item
    finally:
        for each in coming:
            each.wanted = False
        for each in coming:
            if each is not threading.current_thread():  # the collector may close a stream on any thread
                each.join()


@contextmanager
def on_one_core() -> Iterator[None]:
    """Keep a stream's own work to one core, beside the thread that makes its tokens."""
    with _working(), one_thread():
        yield


@contextmanager
def _working() -> Iterator[None]:
    """A thread counts once, however these are nested."""
    entry = threading.get_ident()
    is_outermost = entry not in _at_work
    _at_work.add(entry)
    try:
        yield
    finally:
        if is_outermost:
            _at_work.discard(entry)


class _Coming(threading.Thread, Generic[Item]):
    """Makes one item after `earlier` has, and ends, so that a stream which nobody reads holds no thread."""

    def __init__(self, make: Callable[[], Item | None], earlier: threading.Thread | None) -> None:
        super().__init__(name="tokens")
        self.wanted = True
        self._make, self._earlier = make, earlier
        self._item: Item | None = None
        # This stands in a forked child, to which the thread does not pass.
        self._error: BaseException | None = VarstokError("this stream was opened before a fork; open another")
        self.start()

    def run(self) -> None:
        earlier, self._earlier = self._earlier, None
        if earlier:
            earlier.join()
        try:
            self._item = self._make() if self.wanted else None
            self._error = None
        except BaseException as error:
            self._error = error

    def result(self) -> Item | None:
        self.join()
        if self._error:
            raise self._error
        return self._item
