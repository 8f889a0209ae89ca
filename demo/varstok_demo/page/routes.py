"""The routes by which the page starts, follows and stops jobs.

They go around Gradio's queue, which drops a click while its last one is being served, and forgets a page that reloads.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Path, Request, Response
from fastapi.responses import JSONResponse
from pydantic import ValidationError

from varstok.errors import VarstokError
from varstok_demo.hosting import limit_body
from varstok_demo.page.forms import VoiceForm
from varstok_demo.page.jobs import Job, Jobs
from varstok_demo.page.messages import sentence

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
