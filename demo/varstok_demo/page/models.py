"""The models that a listener can choose from."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from varstok.errors import VarstokError
from varstok.model_folder import NAMED_TTS_MODELS
from varstok_tts import Synthesizer
from varstok_tts.models.folder import SHIPPED, find_tts

Models = dict[str, Callable[[], Synthesizer]]

DESCRIPTIONS = {
    "small": "fast, and clones from a recording alone",
    "valle": "the paper's 12-layer model; slower, needs a transcript",
}


def described(name: str) -> str:
    return f"{name}: {DESCRIPTIONS[name]}" if name in DESCRIPTIONS else name


def models_beside(tts: Synthesizer, folder: Path, device: str) -> Models:
    """`tts` first. If it is one that ships, the others follow, each loaded when it is first asked for."""
    shipped = [SHIPPED]
    for name in NAMED_TTS_MODELS:
        with suppress(VarstokError):
            shipped.append(find_tts(name))
    others = [each for each in shipped if each != folder] if folder in shipped else []
    return {folder.name: lambda: tts} | {each.name: cache(partial(Synthesizer.load, each, device)) for each in others}
