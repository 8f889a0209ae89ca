"""A voice: a few seconds of prepared speech, which any model can use."""

import re
from dataclasses import dataclass
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from varstok.audio.reading import check_rate
from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.overwriting import check_named
from varstok.model_folder import checksum

VERSION = "1"
FORMAT = "varstok-voice"
SUFFIX = ".voice"
KIND = rb".{8}\{.*" + FORMAT.encode()
"""How a voice file starts."""
FULL_SCALE = 32767
MAX_BYTES = 8_000_000


@dataclass(frozen=True, eq=False)
class Voice:
    """A prepared prompt, as `Synthesizer.voice` makes it.

    Attributes:
        waveform: The speech, of shape (samples,).
        sample_rate: Its rate in hertz.
        text: What it says, where that is known.

    Example:
        >>> voice = tts.voice("prompt.wav")
        >>> seconds = len(voice.waveform) / voice.sample_rate
    """

    waveform: Tensor
    sample_rate: int
    text: str | None = None

    def __post_init__(self) -> None:
        # Held as it is stored, so that a saved voice gives the very same speech.
        object.__setattr__(self, "waveform", _to_pcm(self.waveform) / FULL_SCALE)

    def save(self, path: str | Path, *, force: bool = False) -> None:
        """Write the voice to a file, which holds the speaker's recording, and so only its owner may read.

        Args:
            path: The file's name, which usually ends in `.voice`.
            force: Replace even a file that is not a voice.

        Example:
            >>> tts.voice("prompt.wav").save("me.voice")
        """
        check_named(path, KIND, [], force)
        tensors = {"waveform": _to_pcm(self.waveform)}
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
                if facts["format"] == FORMAT and facts["version"] != VERSION:
                    raise VarstokError(
                        f"{path} has version {facts['version']!r}, and {VERSION} is known; upgrade varstok"
                    )
                samples = file.get_tensor("waveform")
            sample_rate, text, recorded = check_rate(int(facts["sample_rate"]), path), facts["text"], facts["sha256"]
        except VarstokError:
            raise
        except (SafetensorError, KeyError, ValueError) as error:
            raise damaged from error
        well_formed = samples.dtype == torch.int16 and samples.ndim == 1 and len(samples)
        if not well_formed or recorded != checksum({"waveform": samples}):
            raise damaged
        return Voice(samples / FULL_SCALE, sample_rate, text or None)


def is_voice_file(path: Path) -> bool:
    """Whether a file holds a voice, by its suffix or else by its header."""
    if path.suffix.lower() == SUFFIX or not path.is_file():
        return path.suffix.lower() == SUFFIX
    with path.open("rb") as file:
        return bool(re.match(KIND, file.read(16_384), re.DOTALL))


def _to_pcm(waveform: Tensor) -> Tensor:
    return (waveform.clamp(-1, 1) * FULL_SCALE).round().short()
