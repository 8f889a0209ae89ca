"""Training one stage in a second process, on half of the cores, while this one trains another."""

import multiprocessing
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait
from pathlib import Path

import torch

from varstok.errors import VarstokError
from varstok_recipes.training import signals
from varstok_recipes.training.log import text_log

_lent: list[tuple[Future[int], int]] = []
"""While a second process trains: its end, and how many threads this one had before."""


def take_back_cores() -> None:
    """Once the second process is done. torch's number of threads is the calling thread's own, so the loop must ask."""
    if _lent and _lent[0][0].done():
        torch.set_num_threads(_lent.pop()[1])


@contextmanager
def training_beside(train: Callable[[], None], log_file: Path) -> Iterator[None]:
    """Leaving waits for `train` to end. If an error or a signal is why, it is first told to save and stop."""
    context, threads = multiprocessing.get_context("spawn"), torch.get_num_threads()
    theirs, ours = context.Pipe(duplex=False)
    with ProcessPoolExecutor(1, context) as pool, ours:
        stopped = pool.submit(_train, train, log_file, max(1, threads // 2), theirs)
        torch.set_num_threads(threads - threads // 2)
        _lent.append((stopped, threads))
        try:
            yield
            if number := stopped.result():
                raise signals.Stopped(number)
        except BrokenProcessPool as error:
            raise VarstokError(
                "the second training process died, perhaps for want of memory; resume the run"
            ) from error
        finally:
            _lent.clear()
            torch.set_num_threads(threads)


def _train(train: Callable[[], None], log_file: Path, threads: int, parent: Connection) -> int:
    """The signal that stopped it, or 0."""

    def stop_with_parent() -> None:
        wait([parent])
        if not signals.received():  # a terminal or a launcher signals every process, and a second would not save
            signal.raise_signal(signal.SIGTERM)

    torch.set_num_threads(threads)
    signals.ignore_signals(0)  # for when it is done, and waits to be let go
    try:
        with signals.stopping_at_once(), text_log(log_file):
            threading.Thread(target=stop_with_parent, daemon=True).start()
            train()
    except signals.Stopped as stop:
        return stop.number
    return 0
