"""Torch's threads: fewer for one caller, and none lost in a fork."""

import ctypes
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

import torch


@contextmanager
def one_thread() -> Iterator[None]:
    """Run this thread's torch operations, and no other's, on one core.

    `torch.set_num_threads` will not do: a thread that first uses torch meanwhile keeps that number for good. So OpenMP
    and MKL are told directly, and where torch has neither, this does nothing.
    """
    before = torch.get_num_threads()  # which also makes torch settle this thread's number, if it has not yet
    set_openmp, set_mkl = _setter("omp_set_num_threads"), _setter("MKL_Set_Num_Threads_Local")
    set_openmp(1)
    mkl_before = set_mkl(1)
    try:
        yield
    finally:
        set_mkl(mkl_before)
        set_openmp(before)


@cache
def survive_forks() -> None:
    """Give every later forked child one torch thread. With more, it would wait for the parent's OpenMP threads."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))


@cache
def _setter(name: str) -> Callable[[int], int]:
    """A function of the libraries that torch has loaded. Only on Windows does a search not reach into them."""
    with suppress(OSError, AttributeError):
        return getattr(ctypes.CDLL("libiomp5md.dll" if sys.platform == "win32" else torch._C.__file__), name)
    return lambda _: 0
