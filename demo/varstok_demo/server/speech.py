"""The body of POST /v1/audio/speech, and the two forms of its answer."""

import base64
import json
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, model_validator
from torch import Tensor

from varstok.audio.writing import encode_stream
from varstok_tts.generation.stream import SpeechStream

MAX_INPUT_CHARACTERS = 4096
MEDIA_TYPES = {
    "mp3": "audio/mpeg",
    "opus": "audio/ogg",
    "aac": "audio/aac",
    "flac": "audio/flac",
    "wav": "audio/wav",
    "pcm": "audio/pcm",
}

VoiceName = Annotated[str, BeforeValidator(lambda voice: voice.get("id") if isinstance(voice, dict) else voice)]


class SpeechRequest(BaseModel):
    """Other fields, such as `model` and `instructions`, are ignored: clients send many, and none changes the sound."""

    input: str = Field(max_length=MAX_INPUT_CHARACTERS)
    voice: VoiceName = Field(max_length=255)
    speed: float = Field(default=1.0, ge=0.25, le=4.0)
    response_format: Literal["mp3", "opus", "aac", "flac", "wav", "pcm"] = "mp3"
    stream_format: Literal["audio", "sse"] = "audio"
    stream: bool = True
    seed: int | None = Field(None, ge=0, lt=2**63)

    @model_validator(mode="before")
    @classmethod
    def _null_means_default(cls, body: Any) -> Any:
        return {key: value for key, value in body.items() if value is not None} if isinstance(body, dict) else body

    @property
    def media_type(self) -> str:
        return "text/event-stream" if self.stream_format == "sse" else MEDIA_TYPES[self.response_format]

    def encode(self, speech: SpeechStream, sample_rate: int, chunks: Iterable[Tensor]) -> Iterator[bytes]:
        pieces = encode_stream(chunks, sample_rate, self.response_format, whole=not self.stream)
        if self.stream_format == "audio":
            yield from pieces
            return
        for piece in filter(None, pieces):
            yield _event(type="speech.audio.delta", audio=base64.b64encode(piece).decode())
        read, spoken = len(self.input), speech.token_count
        usage = {"input_tokens": read, "output_tokens": spoken, "total_tokens": read + spoken}
        yield _event(type="speech.audio.done", usage=usage)


def _event(**fields: Any) -> bytes:
    return f"data: {json.dumps(fields)}\n\n".encode()
