"""A file being spoken on a thread of its own, so that the page can show its progress and stop it."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import timedelta

from varstok_demo.caught_warnings import caught_warnings
from varstok_tts.jobs.speaker import Progress

# One at a time, so a job that was stopped has let go of its files before the next starts.
_THREAD = ThreadPoolExecutor(1, thread_name_prefix="file-job")
UNWATCHED_SECONDS = 60


class _Stopped(Exception):
    pass


class FileJob:
    def __init__(self, work: Callable[[Progress], None]) -> None:
        self.warnings: list[str] = []
        self._status = "Waiting for its turn"
        self._watched = time.monotonic()
        self._stopped = threading.Event()
        self._first_reports: dict[str, tuple[float, float]] = {}
        self.outcome: Future[None] = _THREAD.submit(self._run, work)

    def status(self) -> str:
        """A job that nobody asks after, because its page or the demo has closed, stops by itself."""
        self._watched = time.monotonic()
        return self._status

    @property
    def stopped(self) -> bool:
        return self._stopped.is_set()

    def stop(self) -> None:
        self._stopped.set()
        self.outcome.cancel()

    def _run(self, work: Callable[[Progress], None]) -> None:
        self._status = "Starting"
        with caught_warnings() as self.warnings:
            work(self._report)

    def _report(self, stage: str, share: float) -> None:
        now = time.monotonic()
        if self.stopped or now - self._watched > UNWATCHED_SECONDS or not threading.main_thread().is_alive():
            raise _Stopped
        started, first_share = self._first_reports.setdefault(stage, (now, share))
        self._status = f"{stage.capitalize()} · {share:.0%}"
        if share > first_share:
            left = (now - started) * (1 - share) / (share - first_share)
            self._status += f" · {timedelta(seconds=round(left))} left"
