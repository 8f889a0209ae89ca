"""What the machine has, and how its processor threads and GPU are shared."""

import ctypes
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import TypeVar

import torch

from varstok.errors import VarstokError

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_SHARED_CORES = 8
"""Each holds an item's memory, and they share one interpreter."""

_lock = threading.Lock()
_users: list[bool] = []
"""An entry for each open `without_cudnn_attention`: the flag as that one found it."""


def pick_device(name: str | torch.device) -> torch.device:
    """A device that works here. "auto" is the accelerator if there is one."""
    if name == "auto":
        return torch.accelerator.current_accelerator(check_available=True) or torch.device("cpu")
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise VarstokError(f"there is no device {name} here; use cpu, or one such as cuda:0 or mps") from error
    return device


@cache
def fast_bfloat16(device: str | torch.device = "cpu") -> bool:
    """Whether bfloat16 products beat float32. A CPU without the instructions is a hundred times slower."""
    device = torch.device(device)
    if device.type != "cpu":
        return device.type == "cuda" and torch.cuda.is_bf16_supported(including_emulation=False)
    full = torch.ones(384, 384)
    half = full.bfloat16()
    return 1.2 * best_seconds(lambda: half @ half) < best_seconds(lambda: full @ full)


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several runs, which other load on the machine disturbs least."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


@contextmanager
def without_cudnn_attention() -> Iterator[None]:
    """cuDNN plans its attention anew for every shape, which takes far longer than the attention itself.

    The flag belongs to the whole process, so the last thread to leave puts back what the first one found.
    """
    with _lock:
        _users.append(torch.backends.cuda.cudnn_sdp_enabled())
        torch.backends.cuda.enable_cudnn_sdp(False)
    try:
        yield
    finally:
        with _lock:
            torch.backends.cuda.enable_cudnn_sdp(_users.pop())


def is_capturing() -> bool:
    """Whether this thread is recording a CUDA graph, during which nothing may be read back from the device."""
    return torch.cuda.is_initialized() and torch.cuda.is_current_stream_capturing()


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


def map_on_cores(work: Callable[[Item], Result], items: Sequence[Item], cores: int | None = None) -> Iterator[Result]:
    """`map`, each item on one of torch's cores, which beats sharing small operations among them.

    Until the last result is read, the caller keeps to one core too. Threads would not follow autograd or autocast, so
    with either it is a plain `map`.
    """
    if min(len(items), torch.get_num_threads()) < 2 or torch.is_grad_enabled() or torch.is_autocast_enabled("cpu"):
        yield from map(work, items)
        return
    inference = torch.is_inference_mode_enabled()

    def alone(item: Item) -> Result:
        with one_thread(), torch.inference_mode(inference), torch.no_grad():
            return work(item)

    with ThreadPoolExecutor(cores or min(torch.get_num_threads(), MOST_SHARED_CORES)) as threads, one_thread():
        yield from threads.map(alone, items)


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
