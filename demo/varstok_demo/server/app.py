"""The server's routes."""

import socket
import time
from contextlib import AbstractAsyncContextManager, ExitStack, nullcontext
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import quote

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPBearer
from pydantic import BaseModel, ConfigDict, Field
from starlette.datastructures import UploadFile
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from varstok.files.text_file import decode_text
from varstok_demo.caught_warnings import caught_warnings
from varstok_demo.hosting import limit_body
from varstok_demo.server import openapi
from varstok_demo.server.access import Access
from varstok_demo.server.errors import REQUEST_ID_HEADER, ApiError, answer_errors_like_openai, with_request_ids
from varstok_demo.server.home_assistant import serve_wyoming
from varstok_demo.server.speech import MAX_INPUT_CHARACTERS, Speech, SpeechRequest, start_speech
from varstok_demo.server.voices import BuiltInVoices, VoiceLibrary
from varstok_demo.server.workers import SpeechResponse, Workers
from varstok_tts import Synthesizer

MAX_JSON_BYTES = 128 * 2**10
MAX_UPLOAD_BYTES = 25 * 2**20
WARNING_HEADER = "X-Varstok-Warning"
OPENAI_MODELS = ("tts-1", "tts-1-hd", "gpt-4o-mini-tts")  # a client may look its default model up before it speaks


class VoiceUpload(BaseModel):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    name: str
    audio_sample: UploadFile
    transcript: str | None = Field(None, max_length=MAX_INPUT_CHARACTERS)


def create_app(
    tts: Synthesizer,
    voice_folder: Path,
    access: Access,
    worker_count: int = 2,
    max_queue: int = 32,
    wyoming: socket.socket | None = None,
) -> ASGIApp:
    """While the app runs, it also answers Home Assistant on the socket `wyoming`."""
    voices = VoiceLibrary(tts, voice_folder)
    workers = Workers(worker_count, max_queue)
    model = {"id": "varstok", "object": "model", "created": int(time.time()), "owned_by": "varstok"}
    model["language"] = tts.language

    def lifespan(_: FastAPI) -> AbstractAsyncContextManager[None]:
        offered = BuiltInVoices(tts) if access.api_key and not access.wyoming_voices else voices
        return serve_wyoming(wyoming, tts, offered, workers) if wyoming else nullcontext()

    # FastAPI's pages of documentation would load their scripts from another site.
    app = FastAPI(title="VARSTok", version=version("varstok"), docs_url=None, redoc_url=None, lifespan=lifespan)
    # HTTPBearer refuses nothing here. It names the key in /openapi.json.
    named_key = [Depends(HTTPBearer(auto_error=False))] if access.api_key else []
    api = APIRouter(prefix="/v1", dependencies=[*named_key, Depends(access.check_caller)], responses=openapi.ERRORS)
    changes_voices = [Depends(access.check_change_of_voices)]

    def start(asked: SpeechRequest) -> tuple[Speech, list[str]]:
        with caught_warnings() as warned:
            speech = start_speech(tts, asked.input, voices.get(asked.voice), seed=asked.seed, speed=asked.speed)
        if asked.timestamps and asked.stream_format != "sse":
            warned.append("timestamps are sent only when stream_format is sse")
        return speech, warned

    @api.post("/audio/speech", response_class=Response, openapi_extra=openapi.SPEECH)
    async def speak(request: Request) -> Response:
        body = await limit_body(request, MAX_JSON_BYTES).body()
        asked = SpeechRequest.model_validate_json(decode_text(body, "the body"))
        with ExitStack() as held:
            held.enter_context(workers.place())
            speech, warned = await run_in_threadpool(start, asked)
            headers = {"Content-Type": asked.media_type, "X-Accel-Buffering": "no"} | _warning_header(warned)
            encode = partial(asked.encode, speech, tts.sample_rate)
            return SpeechResponse(speech, encode, headers, workers, held.pop_all().close, whole=not asked.stream)

    @api.get("/audio/voices")
    def list_voices() -> dict[str, Any]:
        return {"voices": [_voice_object(name) for name in voices.names()]}

    @api.post("/audio/voices", dependencies=changes_voices, openapi_extra=openapi.VOICE_UPLOAD)
    async def add_voice(request: Request, response: Response) -> dict[str, Any]:
        with workers.place():
            async with limit_body(request, MAX_UPLOAD_BYTES).form(max_files=1, max_fields=16) as form:
                upload = VoiceUpload.model_validate(dict(form))
                with caught_warnings() as warned:
                    name = await run_in_threadpool(voices.add, upload.name, upload.audio_sample.file, upload.transcript)
        response.headers.update(_warning_header(warned))
        return _voice_object(name) | {"created_at": int(time.time()), "type": "audio_sample"}

    @api.delete("/audio/voices/{name}", dependencies=changes_voices)
    def delete_voice(name: str) -> dict[str, Any]:
        voices.delete(name)
        return _voice_object(name) | {"deleted": True}

    @api.get("/models")
    async def list_models() -> dict[str, Any]:
        return {"object": "list", "data": [model]}

    @api.get("/models/{name:path}")
    async def retrieve_model(name: str) -> dict[str, Any]:
        if name not in (model["id"], *OPENAI_MODELS):
            raise ApiError(
                404, f"there is no model {name[:80]!r}; GET /v1/models lists them", "model", "model_not_found"
            )
        return model

    @api.get("/audio/models")
    async def list_audio_models() -> dict[str, Any]:
        return {"models": [model | {"name": "VARSTok"}]}

    @app.get("/health")
    async def health() -> dict[str, Any]:
        return {"status": "ok", "requests": workers.admitted}

    app.include_router(api)
    answer_errors_like_openai(app)
    if not access.origins:
        return with_request_ids(app)
    # Around the app rather than within it, so that a page can read a 500 too.
    readable = [WARNING_HEADER, REQUEST_ID_HEADER, "Retry-After"]
    return with_request_ids(
        CORSMiddleware(app, access.origins, ["GET", "POST", "DELETE"], ["*"], expose_headers=readable)
    )


def _warning_header(warned: list[str]) -> dict[str, str]:
    return {WARNING_HEADER: quote("; ".join(warned)[:300], safe=" ,:;'()", errors="replace").strip()} if warned else {}


def _voice_object(name: str) -> dict[str, Any]:
    return {"id": name, "name": name, "object": "audio.voice"}
