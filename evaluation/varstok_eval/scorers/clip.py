"""A piece of audio as the scorers take it."""

from pathlib import Path
from typing import Self

from torch import Tensor

from varstok.audio.reading import read_audio, resample
from varstok.errors import VarstokError

SHORTEST_SECONDS = 0.1


class Clip:
    def __init__(self, waveform: Tensor, rate: int) -> None:
        self.waveform = waveform
        self.rate = rate

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls(*read_audio(path))

    @property
    def seconds(self) -> float:
        return len(self.waveform) / self.rate

    def at(self, rate: int) -> Tensor:
        return resample(self.waveform, self.rate, rate)

    def require_sound(self, role: str) -> Self:
        if self.seconds < SHORTEST_SECONDS:
            raise VarstokError(f"the {role} is shorter than {SHORTEST_SECONDS} s")
        if not self.waveform.isfinite().all():
            raise VarstokError(f"the {role} holds NaN or infinity")
        if self.waveform.min() == self.waveform.max():
            raise VarstokError(f"the {role} is silent")
        return self
