"""Work that runs apart from the request that asked for it, so that a page can follow it, stop it, or find it again."""

import json
import logging
import threading
import time
from collections.abc import Callable
from typing import Annotated, Any

import gradio as gr
from fastapi import APIRouter, HTTPException, Path, Request, Response
from fastapi.responses import JSONResponse
from gradio.components import Component
from pydantic import ValidationError

from varstok.errors import VarstokError
from varstok_demo.caught_warnings import caught_warnings
from varstok_demo.hosting import limit_body
from varstok_demo.page.controls import TRANSCRIPT_LABEL, VoiceForm
from varstok_demo.page.scratch import KEEP_SECONDS, sentence
from varstok_tts.voices.prompt_cache import MissingTranscript

UNWATCHED_SECONDS = 5 * 60
"""Long enough for a reload or a network cut. Browsers let a hidden tab ask once a minute."""
AT_ONCE, MAX_UNFINISHED = 2, 32
"""Of one tab's jobs."""
MAX_BODY_BYTES = 1 << 20

JobId = Annotated[str, Path(pattern="^[0-9a-f]{32}$")]
Work = Callable[[Any, "Job"], None]


class _Dropped(Exception):
    pass


class Job:
    """The work that a form asks for. Its state is "running", and then "done", "stopped" or "failed"."""

    def __init__(self, form: VoiceForm, wait_for_turn: Callable[["Job"], None]) -> None:
        self.form, self._wait_for_turn = form, wait_for_turn
        self.askers: set[str] = set()
        """The ids under which it was started, and not stopped since."""
        self.watched = time.monotonic()
        self._waited = 0.0
        self._shown: dict[str, Any] = {"state": "running", "facts": "Starting…"}
        self._warnings: list[str] = []

    @property
    def is_finished(self) -> bool:
        return self._shown["state"] != "running"

    @property
    def is_wanted(self) -> bool:
        return bool(self.askers) and time.monotonic() - self.watched < UNWATCHED_SECONDS

    def clock(self) -> float:
        """In seconds. It stands still while the job does."""
        return time.monotonic() - self._waited

    def status(self) -> dict[str, Any]:
        names = self.form.names()
        return self._shown | {"warnings": [sentence(each, names) for each in list(self._warnings)]}

    def show(self, **shown: object) -> None:
        """Called by the work, which waits here while it is stopped, and ends here once it is dropped."""
        arrived = time.monotonic()
        self._wait_for_turn(self)
        self._waited += time.monotonic() - arrived
        self._shown = self._shown | shown

    def run(self, work: Work) -> None:
        try:
            self.show()
            with caught_warnings() as self._warnings:
                work(self.form, self)
            self._shown = self._shown | {"state": "done"}
        except _Dropped:
            self._shown = self._shown | {"state": "stopped"}
        except MissingTranscript:
            problem = f"This model needs the words of your recording. Type them into “{TRANSCRIPT_LABEL}”."
            self._shown = {"state": "failed", "problem": problem, "needs_transcript": True}
        except VarstokError as error:
            self._shown = {"state": "failed", "problem": sentence(error, self.form.names())}
        except Exception:
            logging.getLogger(__name__).exception("a job of the demo failed")
            self._shown = {"state": "failed", "problem": "That failed. The terminal that runs the demo says why."}


class Jobs:
    """One tab's jobs, by ids that pages choose, so that a request which is sent twice starts one job.

    The last `resumable` jobs that were stopped stand still where they were, and go on when their form is sent again.
    Only the event loop calls the public methods, and the jobs' threads only read, so there is no lock.
    """

    def __init__(self, form: type[VoiceForm], work: Work, resumable: int = 0) -> None:
        self.form, self._work, self._resumable = form, work, resumable
        self._by_id: dict[str, Job] = {}
        self._line: list[Job] = []

    def start(self, job_id: str, form: VoiceForm) -> None:
        if job_id in self._by_id:
            return
        self._drop_old()
        begun = next((each for each in self._line if self._resumable and each.form == form), None)
        if not begun and len(self._line) >= MAX_UNFINISHED:
            raise VarstokError("the demo is busy; try again in a moment")
        job = begun or Job(form, self._wait_for_turn)
        if not job.is_wanted:
            self._line = [*(each for each in self._line if each is not job), job]
        job.askers.add(job_id)
        job.watched, self._by_id[job_id] = time.monotonic(), job
        if not begun:
            threading.Thread(target=job.run, args=[self._work], name="demo-job").start()

    def status(self, job_id: str) -> dict[str, Any] | None:
        if not (job := self._by_id.get(job_id)):
            return None
        job.watched = time.monotonic()
        has_turn = self._has_turn(job)
        status = job.status()
        if status["state"] != "running":
            return status
        if job_id not in job.askers:
            return status | {"state": "stopped"}
        return status if has_turn else status | {"facts": "Waiting for its turn…"}

    def stop(self, job_id: str) -> None:
        if job := self._by_id.get(job_id):
            job.askers.discard(job_id)
            self._drop_old()

    def _drop_old(self) -> None:
        self._by_id = {key: job for key, job in self._by_id.items() if time.monotonic() - job.watched < KEEP_SECONDS}
        line = [job for job in self._line if not job.is_finished and time.monotonic() - job.watched < KEEP_SECONDS]
        dropped = [job for job in reversed(line) if not job.is_wanted][self._resumable :]
        self._line = [job for job in line if job not in dropped]

    def _has_turn(self, job: Job) -> bool:
        return job in [each for each in self._line if each.is_wanted and not each.is_finished][:AT_ONCE]

    def _wait_for_turn(self, job: Job) -> None:
        while job in self._line and threading.main_thread().is_alive():
            if self._has_turn(job):
                return
            time.sleep(0.1)
        raise _Dropped


def job_routes(tab: str, jobs: Jobs) -> APIRouter:
    """They go around Gradio's queue, which drops a click while it serves the last, and forgets a page that reloads."""
    router = APIRouter(prefix=f"/jobs/{tab}/{{job_id}}")

    @router.put("")
    async def start(request: Request, job_id: JobId) -> Response:
        try:
            jobs.start(job_id, jobs.form.model_validate_json(await limit_body(request, MAX_BODY_BYTES).body()))
        except (ValidationError, VarstokError) as error:
            reason = error if isinstance(error, VarstokError) else "a field holds a value that cannot be used"
            return JSONResponse({"state": "failed", "problem": sentence(reason, {})}, 400)
        return await status(job_id)

    @router.get("")
    async def status(job_id: JobId) -> Response:
        if not (found := jobs.status(job_id)):
            raise HTTPException(404)
        return JSONResponse(found, headers={"Cache-Control": "no-store"})

    @router.delete("", status_code=204)
    async def stop(job_id: JobId) -> None:
        jobs.stop(job_id)

    return router


class JobPanel:
    """Made where it is to stand. Its behaviour is in `static/job_panel.js`, whose `JobPanel` takes `settings`."""

    def __init__(self, tab: str, action: str, **settings: object) -> None:
        self._tab, given = tab, json.dumps({"tab": tab} | settings)
        with gr.Row():
            self.start = gr.Button(action, variant="primary", scale=3, min_width=100, elem_id=f"{tab}-start")
            self._stop = gr.Button("Stop", min_width=80)
        self._view = gr.HTML(
            html_template='<div class="job"></div>',
            js_on_load=f"new JobPanel(element.querySelector('.job'), {given}, () => trigger('select'));",
        )

    @property
    def press(self) -> str:
        """A script that presses the start button."""
        return f"() => {{ JobPanel.of('{self._tab}').press(); }}"

    def connect(self, **controls: Component) -> None:
        """Have the start button send the values of `controls`, as a form with their names. A reload puts them back."""
        panel = f"JobPanel.of('{self._tab}')"
        send = f"(...values) => {{ {panel}.submit({json.dumps(list(controls))}, values); }}"
        self.start.click(None, list(controls.values()), js=send, trigger_mode="multiple")
        self._view.select(None, None, list(controls.values()), js=f"() => {panel}.savedValues()")
        self._stop.click(None, js=f"() => {{ {panel}.stop(); }}", trigger_mode="multiple")
