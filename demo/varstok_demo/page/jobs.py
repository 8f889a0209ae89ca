"""Work that runs apart from the request that asked for it, so that a page can follow it, stop it, or find it again."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from varstok.errors import VarstokError
from varstok_demo.caught_warnings import caught_warnings
from varstok_demo.page.messages import sentence
from varstok_demo.page.outputs import KEEP_SECONDS
from varstok_demo.page.voice_picker import TRANSCRIPT_LABEL
from varstok_tts.voices.prompt_cache import MissingTranscript

UNWATCHED_SECONDS = 5 * 60
"""Long enough for a reload or a network cut. Browsers let a hidden tab ask once a minute."""
MAX_RUNNING = 32
"""Those that wait for their turn included."""

Work = Callable[["Job"], None]


class _Stopped(Exception):
    pass


class Job:
    """A piece of work: "running", then "done", "stopped" or "failed". In messages, `names` replace uploads' paths."""

    def __init__(self, names: dict[str, str]) -> None:
        self.watched = time.monotonic()
        self._names = names
        self._shown: dict[str, Any] = {"state": "running", "facts": "Waiting for its turn…"}
        self._warnings: list[str] = []
        self._stopped = threading.Event()

    @property
    def running(self) -> bool:
        return self._shown["state"] == "running" and not self._stopped.is_set()

    def status(self) -> dict[str, Any]:
        self.watched = time.monotonic()
        status = self._shown | {"warnings": [sentence(each, self._names) for each in list(self._warnings)]}
        return status | {"state": "stopped"} if self._stopped.is_set() and status["state"] == "running" else status

    def show(self, **shown: object) -> None:
        """Called by the work, which ends here if it was stopped, or if its page or the demo has closed."""
        if time.monotonic() - self.watched > UNWATCHED_SECONDS or not threading.main_thread().is_alive():
            self.stop()
        if self._stopped.is_set():
            raise _Stopped
        self._shown = self._shown | shown

    def stop(self) -> None:
        self._stopped.set()

    def run(self, work: Work) -> None:
        try:
            self.show(facts="Starting…")
            with caught_warnings() as self._warnings:
                work(self)
            self._shown = self._shown | {"state": "done"}
        except _Stopped:
            pass
        except MissingTranscript:
            problem = f"This model needs the words of your recording. Type them into “{TRANSCRIPT_LABEL}”."
            self._shown = {"state": "failed", "problem": problem, "needs_transcript": True}
        except VarstokError as error:
            self._shown = {"state": "failed", "problem": sentence(error, self._names)}
        except Exception:
            logging.getLogger(__name__).exception("a job of the demo failed")
            self._shown = {"state": "failed", "problem": "That failed. The terminal that runs the demo says why."}


class Jobs:
    """The jobs, by ids that pages choose, so that a request which is sent twice starts one job."""

    def __init__(self) -> None:
        self._jobs: dict[str, Job] = {}

    def get(self, job_id: str) -> Job | None:
        return self._jobs.get(job_id)

    def start(self, job_id: str, work: Work, names: dict[str, str], threads: Executor) -> Job:
        now = time.monotonic()
        self._jobs = {key: job for key, job in self._jobs.items() if now - job.watched < KEEP_SECONDS}
        if job_id not in self._jobs:
            if sum(job.running for job in self._jobs.values()) >= MAX_RUNNING:
                raise VarstokError("the demo is busy; try again in a moment")
            self._jobs[job_id] = Job(names)
            threads.submit(self._jobs[job_id].run, work)
        return self._jobs[job_id]
