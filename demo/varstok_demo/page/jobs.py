"""Work that runs apart from the request that asked for it, so that a page can follow it, stop it, or find it again."""

import json
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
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


MAX_BODY_BYTES = 1 << 20

JobId = Annotated[str, Path(pattern="^[0-9a-f]{32}$")]


@dataclass(frozen=True)
class Service:
    """What one tab does: `work` is called on one of `threads` with a `form` and its job."""

    form: type[VoiceForm]
    work: Callable[[Any, Job], None]
    threads: Executor


def job_routes(services: dict[str, Service]) -> APIRouter:
    """`services` are by their tabs' names. Every route runs on the event loop, so `Jobs` needs no lock."""
    router, jobs = APIRouter(prefix="/jobs/{tab}/{job_id}"), Jobs()

    @router.put("")
    async def start(request: Request, tab: str, job_id: JobId) -> Response:
        if not (service := services.get(tab)):
            raise HTTPException(404)
        try:
            form = service.form.model_validate_json(await limit_body(request, MAX_BODY_BYTES).body())
            return _status(jobs.start(job_id, partial(service.work, form), form.names(), service.threads))
        except ValidationError as error:
            first = error.errors()[0]
            cause = first.get("ctx", {}).get("error")
            return _refusal(cause if isinstance(cause, VarstokError) else "a field holds a value that cannot be used")
        except VarstokError as error:
            return _refusal(error)

    @router.get("")
    async def status(job_id: JobId) -> Response:
        if not (job := jobs.get(job_id)):
            raise HTTPException(404)
        return _status(job)

    @router.delete("", status_code=204)
    async def stop(job_id: JobId) -> None:
        if job := jobs.get(job_id):
            job.stop()

    return router


def _status(job: Job) -> Response:
    return JSONResponse(job.status(), headers={"Cache-Control": "no-store"})


def _refusal(reason: str | Exception) -> Response:
    return JSONResponse({"state": "failed", "problem": sentence(reason, {})}, 400)


class JobPanel:
    """Made where it is to stand. Its behaviour is in `static/job_panel.js`, whose `JobPanel` takes `settings`."""

    def __init__(self, tab: str, action: str, **settings: object) -> None:
        self._tab = tab
        with gr.Row():
            self.start = gr.Button(action, variant="primary", scale=3, min_width=100, elem_id=f"{tab}-start")
            self._stop = gr.Button("Stop", min_width=80)
        gr.HTML(
            html_template='<div class="job"></div>',
            js_on_load=f"new JobPanel(element.querySelector('.job'), {json.dumps({'tab': tab} | settings)});",
        )

    @property
    def press(self) -> str:
        """A script that presses the start button."""
        return f"() => {{ JobPanel.of('{self._tab}').press(); }}"

    def connect(self, **controls: Component) -> None:
        """Have the start button send the values of `controls`, as a form with their names."""
        panel = f"JobPanel.of('{self._tab}')"
        send = f"(...values) => {{ {panel}.submit({json.dumps(list(controls))}, values); }}"
        self.start.click(None, list(controls.values()), js=send, trigger_mode="multiple")
        self._stop.click(None, js=f"() => {{ {panel}.stop(); }}", trigger_mode="multiple")
