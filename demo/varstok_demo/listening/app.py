"""The listening test's routes. A clip is known only by its position in one listener's order."""

import mimetypes
import re
from pathlib import Path
from typing import Annotated, Any, Literal

import fastapi
from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, Field, ValidationError

from varstok.errors import VarstokError
from varstok_demo.hosting import limit_body
from varstok_demo.listening.store import ConflictError, NotFoundError, Progress, Store

MAX_BODY_BYTES = 4096
STATUSES: dict[type[Exception], int] = {NotFoundError: 404, ConflictError: 409}

Score = Annotated[int, Field(ge=1, le=5, strict=True)]
Position = Annotated[int, fastapi.Path(ge=1, lt=2**31)]


class Enrolment(BaseModel):
    name: str
    returning: bool = False


class Scores(BaseModel):
    mos: Score
    smos: Score | None = None


def create_app(store: Store) -> FastAPI:
    app = FastAPI(openapi_url=None)

    def state(progress: Progress) -> dict[str, Any]:
        return progress._asdict() | {"total": store.trial_count, "has_prompts": store.has_prompts}

    @app.post("/listeners")
    async def join(request: Request) -> dict[str, Any]:
        enrolment = Enrolment.model_validate_json(await limit_body(request, MAX_BODY_BYTES).body())
        return state(await run_in_threadpool(store.join, enrolment.name, enrolment.returning))

    @app.get("/listeners/{listener}")
    def progress(listener: str, response: Response) -> dict[str, Any]:
        response.headers["Cache-Control"] = "no-store"
        return state(store.progress(listener))

    @app.put("/listeners/{listener}/trials/{position}")
    async def rate(request: Request, listener: str, position: Position) -> dict[str, Any]:
        scores = Scores.model_validate_json(await limit_body(request, MAX_BODY_BYTES).body())
        await run_in_threadpool(store.rate, listener, position, scores.mos, scores.smos)
        return state(await run_in_threadpool(store.progress, listener))

    @app.get("/listeners/{listener}/trials/{position}/{part}.wav")
    def audio(request: Request, listener: str, position: Position, part: Literal["speech", "prompt"]) -> Response:
        return _wav_response(store.audio(listener, position, part), request.headers.get("range", ""))

    @app.exception_handler(ValidationError)
    @app.exception_handler(VarstokError)
    def refuse(_: Request, error: Exception) -> Response:
        detail = str(error) if isinstance(error, VarstokError) else "The answer was not understood."
        return JSONResponse({"detail": detail}, STATUSES.get(type(error), 400))

    # Windows may register scripts as plain text, which a browser does not run as a module.
    mimetypes.add_type("text/javascript", ".js")
    app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    return app


def _wav_response(wav: bytes, byte_range: str) -> Response:
    """Browsers need ranges to seek, and Safari to play at all."""
    headers = {"Accept-Ranges": "bytes"}
    if asked := re.fullmatch(r"bytes=(\d{1,12})-(\d{0,12})", byte_range):
        first, last = int(asked[1]), min(int(asked[2] or len(wav)), len(wav) - 1)
        if first <= last:
            headers["Content-Range"] = f"bytes {first}-{last}/{len(wav)}"
            return Response(wav[first : last + 1], 206, headers, "audio/wav")
    return Response(wav, 200, headers, "audio/wav")
