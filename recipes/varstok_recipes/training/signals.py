"""How a command ends on a signal: at once where nothing would be lost, and after a checkpoint while it trains."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STATUSES = {signal.SIGINT: 130, signal.SIGTERM: 1}
if sys.platform != "win32":
    STATUSES[signal.SIGUSR1] = 75  # EX_TEMPFAIL, by which a job script knows to requeue

LAUNCHER_VARIABLE = "VARSTOK_LAUNCHER"
"""The id of the process whose Fabric started this one."""

_received = 0


class Stopped(BaseException):
    """Like KeyboardInterrupt, it passes the handlers that skip a bad clip."""

    def __init__(self, number: int, when: str = "") -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}{when}")
        self.number, self.status = number, STATUSES[signal.Signals(number)]


@contextmanager
def stopping_at_once() -> Iterator[None]:
    def stop(number: int) -> None:
        raise Stopped(number)

    with _handling(stop):
        yield


@contextmanager
def noting_signals() -> Iterator[None]:
    """Within this, the first signal only shows in `received`."""

    def note(number: int) -> None:
        global _received
        _received = number

    try:
        with _handling(note):
            yield
    finally:
        note(0)


def received() -> int:
    """The signal's number, or 0."""
    return _received


def was_started_by_fabric() -> bool:
    return os.environ.get(LAUNCHER_VARIABLE) == str(os.getppid())


def ignore_signals(worker: int) -> None:
    """A terminal or a launcher signals every process, and a dead worker would end training before its checkpoint."""
    for number in STATUSES:
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def _handling(act: Callable[[int], None]) -> Iterator[None]:
    def handle(number: int, frame: object) -> None:
        for each in STATUSES:  # the kernel ends the process on a second one, even inside a library
            signal.signal(each, signal.SIG_DFL)
        act(number)

    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handle) for number in STATUSES if is_main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
