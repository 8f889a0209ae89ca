"""A voice: prepared speech, which any model can use."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from varstok.audio.reading import check_rate
from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.overwriting import check_named
from varstok.model_folder import checksum

VERSION = "2"
KNOWN_VERSIONS = ("1", VERSION)
"""The first has no `more_speech`."""
FORMAT = "varstok-voice"
SUFFIX = ".voice"
KIND = rb".{8}\{.*" + FORMAT.encode()
"""How a voice file starts."""
FULL_SCALE = 32767
MAX_BYTES = 8_000_000


class Span(NamedTuple):
    """Seconds of a recording, which has its file's name."""

    name: str
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Voice:
    """A prepared prompt, as `Synthesizer.voice` makes it.

    Attributes:
        waveform: The speech that the Transformer continues, of shape (samples,).
        sample_rate: Its rate in hertz.
        text: What it says, where that is known.
        more_speech: The rest of a long prompt's speech, on which the speaker is measured too, or None.
        spans: The `(name, start, end)` of each part of a recording that was used, in seconds. They are not saved.

    Example:
        >>> voice = tts.voice("prompt.wav")
        >>> seconds = len(voice.waveform) / voice.sample_rate
    """

    waveform: Tensor
    sample_rate: int
    text: str | None = None
    more_speech: Tensor | None = None
    spans: tuple[Span, ...] = ()

    def __post_init__(self) -> None:
        # Held as it is stored, so that a saved voice gives the very same speech.
        for name, samples in self._samples().items():
            object.__setattr__(self, name, samples / FULL_SCALE)

    def _samples(self) -> dict[str, Tensor]:
        sounds = {"waveform": self.waveform, "more_speech": self.more_speech}
        return {name: _to_pcm(sound) for name, sound in sounds.items() if sound is not None}

    def save(self, path: str | Path, *, force: bool = False) -> None:
        """Write the voice to a file, which holds the speaker's recording, and so only its owner may read.

        Args:
            path: The file's name, which usually ends in `.voice`.
            force: Replace even a file that is not a voice.

        Example:
            >>> tts.voice("prompt.wav").save("me.voice")
        """
        check_named(path, KIND, [], force)
        tensors = self._samples()
        facts = {"format": FORMAT, "version": VERSION, "sample_rate": str(self.sample_rate), "text": self.text or ""}
        atomic.write_bytes(path, save(tensors, facts | {"sha256": checksum(tensors)}), private=True)

    @staticmethod
    def load(path: str | Path) -> "Voice":
        """Read a saved voice. A missing or damaged file raises `VarstokError`.

        Args:
            path: A file that `save` or `varstok voice` wrote.

        Returns:
            The voice, which any model can use.

        Example:
            >>> tts.voice("alto").save("alto.voice")
            >>> waveform = tts.speak("Hello.", Voice.load("alto.voice"))
        """
        path = Path(path)
        if not path.is_file():
            raise VarstokError(f"there is no voice file {path}; make one with `varstok voice`")
        damaged = VarstokError(f"{path} is damaged or not a voice file; make it again with `varstok voice`")
        if path.stat().st_size > MAX_BYTES:
            raise damaged
        try:
            with safe_open(path, "pt") as file:
                facts = file.metadata() or {}
                if facts["format"] == FORMAT and facts["version"] not in KNOWN_VERSIONS:
                    raise VarstokError(
                        f"{path} has version {facts['version']!r}, and {VERSION} is known; upgrade varstok"
                    )
                names = ["waveform", *{"more_speech"}.intersection(file.keys())]
                tensors = {name: file.get_tensor(name) for name in names}
            sample_rate, text, recorded = check_rate(int(facts["sample_rate"]), path), facts["text"], facts["sha256"]
        except VarstokError:
            raise
        except (SafetensorError, KeyError, ValueError) as error:
            raise damaged from error
        well_formed = all(each.dtype == torch.int16 and each.ndim == 1 and len(each) for each in tensors.values())
        if not well_formed or recorded != checksum(tensors):
            raise damaged
        sounds = {name: samples / FULL_SCALE for name, samples in tensors.items()}
        return Voice(sounds["waveform"], sample_rate, text or None, sounds.get("more_speech"))


def is_voice_file(path: Path) -> bool:
    """Whether a file holds a voice, by its suffix or else by its header."""
    if path.suffix.lower() == SUFFIX or not path.is_file():
        return path.suffix.lower() == SUFFIX
    with path.open("rb") as file:
        return bool(re.match(KIND, file.read(16_384), re.DOTALL))


def _to_pcm(waveform: Tensor) -> Tensor:
    return (waveform.clamp(-1, 1) * FULL_SCALE).round().short()
