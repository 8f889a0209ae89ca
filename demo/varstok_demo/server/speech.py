"""What is spoken for a request's text, whichever protocol brought it."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Unpack

import torch
from torch import Tensor

from varstok.errors import VarstokError
from varstok_demo.server.errors import ApiError
from varstok_tts import Synthesizer, Timing, Voice
from varstok_tts.generation.stream import SpeechStream
from varstok_tts.synthesizer import Options
from varstok_tts.text.splitting import NoWords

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
