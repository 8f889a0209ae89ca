"""Piper, the peer that a trained model's speed is compared with."""

import warnings
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import find_spec

VOICES = "rhasspy/piper-voices"
VOICE = "en/en_US/john/medium/en_US-john-medium.onnx"


@cache
def piper_voice() -> str | None:
    """The path of Piper's voice. None where Piper is not installed, or its voice cannot be had."""
    if not find_spec("piper"):
        return None
    from huggingface_hub import hf_hub_download

    try:
        hf_hub_download(VOICES, f"{VOICE}.json")  # which Piper looks for beside the voice
        return hf_hub_download(VOICES, VOICE)
    except OSError as error:
        warnings.warn(f"Piper was not timed, as {VOICES} could not be read: {error}", stacklevel=2)
        return None


def load_piper() -> Callable[[str], float] | None:
    """Speaks a text, and gives the speech's seconds."""
    if not (path := piper_voice()):
        return None
    import_module("varstok.engine.session")  # which turns the runtime's telemetry off
    from piper import PiperVoice

    voice = PiperVoice.load(path)
    return lambda text: sum(len(each.audio_float_array) / each.sample_rate for each in voice.synthesize(text))
