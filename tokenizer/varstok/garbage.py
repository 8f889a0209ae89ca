"""Keeping Python's garbage collector out of the way."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def no_garbage_collection() -> Iterator[None]:
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextmanager
def long_lived() -> Iterator[None]:
    """For a block whose objects will last, such as importing torch, so that searching them for cycles is wasted."""
    with no_garbage_collection():
        yield
        if not gc.get_freeze_count():  # thawing would also thaw what the calling program froze
            # This moves them to the oldest generation, without a pass for each younger one.
            gc.freeze()
            gc.unfreeze()


def skip_last_collection() -> None:
    """For a process that is ending, whose exit a search of torch's objects for cycles would delay."""
    if "triton" not in sys.modules:  # its bindings would print a page about leaks
        gc.freeze()
