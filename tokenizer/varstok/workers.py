"""Worker processes, one for each core, that are safe to start after CUDA and torch's thread pool have."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any, TypeVar

import torch

from varstok.errors import VarstokError

FEW_ITEMS = 32
"""Up to this many clips are done sooner than workers would start."""
CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")
MOST_ON_WINDOWS = 61
QUEUED_FOR_A_WORKER = 3
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

Item = TypeVar("Item")
Result = TypeVar("Result")

_starting = threading.Lock()
_work: Callable[[Any], Any]
"""In a worker, what it does with each item."""


def usable_cores() -> int:
    """This process's share of the cores that its affinity and its container allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # with no limit, the quota is "max"
        quota, period = map(int, CPU_QUOTA.read_text().split())
        cores = min(cores, -(-quota // period))
    cores = min(cores, int(os.environ.get("SLURM_CPUS_PER_TASK", cores)))
    cores = max(1, cores // int(os.environ.get("LOCAL_WORLD_SIZE", 1)))
    return min(cores, MOST_ON_WINDOWS) if sys.platform == "win32" else cores


def map_in_workers(
    work: Callable[[Item], Result], items: Iterable[Item], workers: int, preload: Sequence[str] = ()
) -> Iterator[Result]:
    """`map(work, items)` on `workers` processes of one thread each, which take a few items ahead of the caller.

    `work` is a module's function, a partial of one, or a callable object. It is sent once, and the workers map its
    tensors from one file. Items and results are pickled, so they should be small and hold no tensors. On Linux the
    workers are forked from a server that has imported torch and the modules in the first call's `preload`.
    """
    context = multiprocessing.get_context("forkserver") if sys.platform == "linux" else None
    if context:
        context.set_forkserver_preload([__name__, "varstok.audio.reading", *preload])
    with TemporaryDirectory(prefix="varstok-", ignore_cleanup_errors=True) as folder:
        path = Path(folder) / "work.pt"
        torch.save(work, path)
        pool = ProcessPoolExecutor(workers, context or multiprocessing.get_context("spawn"), _start, (path,))
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                with _as_workers_start():
                    pending.append(pool.submit(_run, item))
                if len(pending) >= QUEUED_FOR_A_WORKER * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except BrokenProcessPool as error:
            raise VarstokError(
                "a worker process died, perhaps for want of memory; run the command again, on fewer cores if it recurs"
            ) from error
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def _as_workers_start() -> Iterator[None]:
    """A new process inherits one thread for each library, and is not told of the main script, which it would run."""
    with _starting:
        main, before = sys.modules["__main__"], {name: os.environ.get(name) for name in THREAD_VARIABLES}
        sys.modules["__main__"] = ModuleType("__main__")
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
        try:
            yield
        finally:
            sys.modules["__main__"] = main
            for name, value in before.items():
                if value is None:
                    del os.environ[name]
                else:
                    os.environ[name] = value


def _start(path: Path) -> None:
    global _work
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it with no traceback
    threading.Thread(target=_end_with_parent, daemon=True).start()
    torch.set_num_threads(1)
    _work = torch.load(path, "cpu", weights_only=False, mmap=True)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(item: Any) -> Any:
    return _work(item)
