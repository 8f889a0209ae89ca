"""The speed of a trained model, as a user meets it."""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

import torch
from torch import Tensor

from varstok_eval.benchmark.machine import peak_bytes
from varstok_tts.generation.acceleration import Precision, accelerate, choose_precision
from varstok_tts.generation.loop import generate
from varstok_tts.generation.rendering import render
from varstok_tts.models.base import Prompt, Request
from varstok_tts.models.folder import TtsParts, load_tts
from varstok_tts.synthesizer import Synthesizer
from varstok_tts.text.front_end import encode_whole

PIPER_VOICES = "rhasspy/piper-voices"
PIPER_VOICE = "en/en_US/john/medium/en_US-john-medium.onnx"
TEXT = (
    "The old lighthouse keeper climbed the narrow stairs every evening, "
    "trimmed the lamp with steady hands, and watched the fishing boats come home across the bay."
)
NEW_TEXTS = (
    "A cold wind came down from the hills before dawn, shook the last leaves from the orchard, and was gone by noon.",
    "Nobody in the town could remember who had built the bridge, or why it stood so far from the river and the road.",
    "She folded the letter twice, slipped it under the clock on the mantelpiece, and went out to see about the horses.",
    "When the train finally stopped, the passengers gathered their coats and parcels and stepped down into the snow.",
    "The baker opened his shutters at five, and within the hour the whole street smelled of warm bread and wood smoke.",
)
"""On a GPU each turn has its own, since a kernel may be quick only at a length that it has met."""
PROMPT_TEXT = "She had never seen so many of them in one place."
REPEATS = 5
REST_SECONDS = 0.1
"""An engine's threads spin for a while after its work, which would slow the next engine."""


class Stopwatch:
    """Keeps each stage's shortest time, which other load on the machine disturbs least."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(lambda: float("inf"))

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] = min(self.seconds[stage], time.perf_counter() - start)


def benchmark_speech(model: str | Path | None, precision: Precision, device: torch.device) -> dict[str, Any]:
    """Time the whole way from text and a prompt to speech, after a warm-up. On a CPU, Piper takes turns with it."""
    parts = load_tts(model, device)
    generator = accelerate(parts, precision)
    tts, watch, stages = Synthesizer(parts, generator=generator), Stopwatch(), Stopwatch()
    sample, rtf, piper = tts.voice(), [], None
    piper_rtf: list[float] = []
    on_cpu = device.type == "cpu"
    for turn, text in enumerate([TEXT, *([TEXT] * REPEATS if on_cpu else NEW_TEXTS)]):
        generator.forget_prefixes()  # every turn is timed as if its voice were new
        start = time.perf_counter()
        with watch("first"):
            speech = tts.stream(text, tts.voice((sample.waveform, sample.sample_rate), sample.text), seed=0)
            first = next(speech)
        seconds = (len(first) + sum(map(len, speech))) / tts.sample_rate
        rtf.append((time.perf_counter() - start) / seconds)
        tokens = _time_stages(parts, tts, sample.waveform, sample.text, stages)
        if not turn:
            peak, piper = peak_bytes(), load_piper() if on_cpu else None
        if piper:
            piper_rtf.append(_rtf(piper))
    return {
        "random_weights": False,
        "precision": choose_precision(precision, device),
        "speech_seconds": seconds,
        "token_rate": speech.token_count / seconds,
        "rtf": min(rtf) if on_cpu else median(rtf[1:]),
        "piper_rtf": min(piper_rtf) if piper else None,
        "times_as_fast_as_piper": min(piper_rtf) / min(rtf) if piper else None,
        "first_audio_seconds": watch.seconds["first"],
        "tokens_per_second": {"varstok": tokens / stages.seconds["generation"]},
        "stage_seconds": dict(stages.seconds),
        "peak_megabytes": peak / 1e6,
    }


@cache
def piper_voice() -> str | None:
    """The path of Piper's voice. None where Piper is not installed, or its voice cannot be had."""
    if not find_spec("piper"):
        return None
    from huggingface_hub import hf_hub_download

    try:
        hf_hub_download(PIPER_VOICES, f"{PIPER_VOICE}.json")  # which Piper looks for beside the voice
        return hf_hub_download(PIPER_VOICES, PIPER_VOICE)
    except OSError as error:
        warnings.warn(f"Piper was not timed, as {PIPER_VOICES} could not be read: {error}", stacklevel=2)
        return None


def load_piper() -> Callable[[str], float] | None:
    """Speaks a text, and gives the speech's seconds."""
    if not (path := piper_voice()):
        return None
    import_module("varstok.engine.session")  # which turns the runtime's telemetry off
    from piper import PiperVoice

    voice = PiperVoice.load(path)
    return lambda text: sum(len(each.audio_float_array) / each.sample_rate for each in voice.synthesize(text))


def _rtf(speak: Callable[[str], float]) -> float:
    time.sleep(REST_SECONDS)
    start = time.perf_counter()
    seconds = speak(TEXT)
    spent = time.perf_counter() - start
    time.sleep(REST_SECONDS)
    return spent / seconds


def _time_stages(parts: TtsParts, tts: Synthesizer, waveform: Tensor, transcript: str | None, watch: Stopwatch) -> int:
    with watch("text"):
        units, prompt_units = (encode_whole(parts.front_end, text) for text in (TEXT, transcript or PROMPT_TEXT))
    with watch("prompt"):
        prompt = tts.tokenizer.encode(waveform, tts.sample_rate)
    tts._generator.forget_prefixes()
    request = Request(units, Prompt(prompt.ids, prompt_units, parts.codec.pace(prompt.voice)))
    steps = generate(parts.model.with_one_attempt(), [request], parts.model.config.sampling, [[0]], tts._generator)
    with watch("prefill"):
        next(steps)
    with watch("generation"):
        ids = [token for (token,) in steps if token is not None]
    with watch("decoding"):
        list(render(parts.codec, ids, prompt.voice, 1.0))
    return len(ids)
