"""A request for speech, and its answer."""

import base64
import io
import json
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal, Unpack

import numpy as np
import soundfile
import torch
from pydantic import BaseModel, BeforeValidator, Field, model_validator
from torch import Tensor

from varstok.audio.reading import resample_stream
from varstok.audio.writing import encode_stream
from varstok.errors import VarstokError
from varstok_demo.server.errors import ApiError
from varstok_tts import Synthesizer, Timing, Voice
from varstok_tts.generation.stream import SpeechStream
from varstok_tts.synthesizer import Options
from varstok_tts.text.splitting import NoWords

# What is spoken for a text, by either protocol.

MAX_INPUT_CHARACTERS = 4096
SILENCE_SECONDS = 0.25  # several frames of each codec, so that a client's decoder gives some audio


class Silence(Iterator[Tensor]):
    """The speech of a text with no words. Voice apps send a reply's last emoji alone, and an error ends their turn."""

    token_count = 0
    timings: Sequence[Timing] = ()

    def __init__(self, sample_rate: int) -> None:
        self._chunks = iter([torch.zeros(round(SILENCE_SECONDS * sample_rate))])

    def __next__(self) -> Tensor:
        return next(self._chunks)

    def close(self) -> None:
        self._chunks = iter([])


Speech = SpeechStream | Silence


def start_speech(tts: Synthesizer, text: str, voice: Voice, **options: Unpack[Options]) -> Speech:
    try:
        return tts.stream(text, voice, **options)
    except VarstokError as error:
        return silence_or_refusal(error, tts.sample_rate)


def silence_or_refusal(error: VarstokError, sample_rate: int) -> Silence:
    if not isinstance(error, NoWords) and not isinstance(error.__cause__, NoWords):
        raise ApiError(400, str(error), "input") from error
    warnings.warn("the text has no words, so the audio is a moment of silence", stacklevel=1)
    return Silence(sample_rate)


# The body of POST /v1/audio/speech, and its answer as audio or as events.

TELEPHONE_RATE = 8000
MEDIA_TYPES = {
    "mp3": "audio/mpeg",
    "opus": "audio/ogg",
    "aac": "audio/aac",
    "flac": "audio/flac",
    "wav": "audio/wav",
    "pcm": "audio/pcm",
    "ulaw": "audio/pcmu",
}

VoiceName = Annotated[str, BeforeValidator(lambda voice: voice.get("id") if isinstance(voice, dict) else voice)]


class SpeechRequest(BaseModel):
    """Other fields, such as `model` and `instructions`, are ignored: clients send many, and none changes the sound."""

    input: str = Field(max_length=MAX_INPUT_CHARACTERS, description="The text to speak.")
    voice: VoiceName = Field(max_length=255, description='A name. {"id": NAME} is taken too.')
    speed: float = Field(default=1.0, ge=0.25, le=4.0)
    response_format: Literal["mp3", "opus", "aac", "flac", "wav", "pcm", "ulaw"] = "mp3"
    sample_rate: int | None = Field(None, ge=8000, le=48_000, description="By default the model's, or 8000 for ulaw.")
    stream_format: Literal["audio", "sse"] = "audio"
    stream: bool = Field(default=True, description="If false, a whole file is sent, with true lengths.")
    timestamps: bool = Field(default=False, description="With sse, also send speech.audio.timestamps events.")
    seed: int | None = Field(None, ge=0, lt=2**63, description="Random by default.")

    @model_validator(mode="before")
    @classmethod
    def _null_means_default(cls, body: Any) -> Any:
        return {key: value for key, value in body.items() if value is not None} if isinstance(body, dict) else body

    @property
    def media_type(self) -> str:
        return "text/event-stream" if self.stream_format == "sse" else MEDIA_TYPES[self.response_format]

    def encode(self, speech: Speech, model_rate: int, chunks: Iterable[Tensor]) -> Iterator[bytes]:
        pieces = self._audio(chunks, model_rate)
        return self._events(speech, pieces) if self.stream_format == "sse" else pieces

    def _audio(self, chunks: Iterable[Tensor], model_rate: int) -> Iterator[bytes]:
        is_ulaw = self.response_format == "ulaw"
        rate = self.sample_rate or (TELEPHONE_RATE if is_ulaw else model_rate)
        audio = chunks if rate == model_rate else resample_stream(chunks, model_rate, rate)
        if is_ulaw:
            return map(_ulaw, encode_stream(audio, rate, "pcm"))
        return encode_stream(audio, rate, self.response_format, whole=not self.stream)

    def _events(self, speech: Speech, pieces: Iterable[bytes]) -> Iterator[bytes]:
        told = 0

        def new_timestamps() -> Iterator[bytes]:
            nonlocal told
            if self.timestamps and (timings := speech.timings[told:]):
                told += len(timings)
                words = [{"text": each.text, "start": each.start, "end": each.end} for each in timings]
                yield _event(type="speech.audio.timestamps", words=words)

        for piece in filter(None, pieces):
            yield from new_timestamps()
            yield _event(type="speech.audio.delta", audio=base64.b64encode(piece).decode())
        yield from new_timestamps()
        read, spoken = len(self.input), speech.token_count
        usage = {"input_tokens": read, "output_tokens": spoken, "total_tokens": read + spoken}
        yield _event(type="speech.audio.done", usage=usage)


def _ulaw(pcm: bytes) -> bytes:
    """G.711's µ-law, a byte for each sample. With no header, the rate plays no part."""
    soundfile.write(file := io.BytesIO(), np.frombuffer(pcm, "<i2"), TELEPHONE_RATE, "ULAW", format="RAW")
    return file.getvalue()


def _event(**fields: Any) -> bytes:
    return f"data: {json.dumps(fields)}\n\n".encode()
