"""What /openapi.json says beyond what FastAPI can see. The routes read their own bodies, to bound them."""

from typing import Any

from pydantic import BaseModel

from varstok_demo.server.speech import MEDIA_TYPES, SpeechRequest


class Error(BaseModel):
    message: str
    type: str
    param: str | None
    code: str | None


class ErrorResponse(BaseModel):
    error: Error


def _body(media_type: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {media_type: {"schema": schema}}}}


_BYTES = {"type": "string", "format": "binary"}
_TEXT = {"type": "string"}
_ANSWERS = {name: {"schema": _BYTES} for name in MEDIA_TYPES.values()} | {"text/event-stream": {"schema": _TEXT}}

ERRORS: dict[int | str, dict[str, Any]] = {"default": {"model": ErrorResponse, "description": "OpenAI's error object."}}
SPEECH = _body("application/json", SpeechRequest.model_json_schema()) | {
    "responses": {"200": {"description": "The audio, or server-sent events that carry it.", "content": _ANSWERS}}
}
VOICE_UPLOAD = _body(
    "multipart/form-data",
    {
        "type": "object",
        "properties": {"name": _TEXT, "audio_sample": _BYTES, "transcript": _TEXT},
        "required": ["name", "audio_sample"],
    },
)
