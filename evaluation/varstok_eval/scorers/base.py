"""What every scorer offers, and help with loading one."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Self

from torch import Tensor, nn

from varstok.audio.reading import read_audio, resample
from varstok.errors import VarstokError
from varstok_eval.reports.journal import weights_fingerprint
from varstok_eval.reports.report import Measure, Row, ScorerIdentity

RATE = 16_000
SHORTEST_SECONDS, LONGEST_SECONDS = 0.1, 60


class Clip:
    """A piece of audio as the scorers take it."""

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


class CannotScore(Exception):
    """The reference does not allow a score, whatever the output."""


class Scorer(ABC):
    """Gives one metric for one utterance at a time. `worst` is the score of an output that fails."""

    metric: str
    label: str
    worst: float
    identity: ScorerIdentity
    needs_reference = True

    @property
    def measures(self) -> dict[str, Measure]:
        return {self.metric: Measure(label=self.label, column=self.metric, scorer=self.identity)}

    @abstractmethod
    def score(self, output: Clip, reference: Clip, text: str) -> Row:
        """The columns of one utterance. Raises VarstokError if the output is at fault, and otherwise CannotScore."""

    def score_failure(self, text: str) -> Row:
        """The columns of an absent or empty output: the worst score, so that failing never helps a system."""
        return {self.metric: self.worst}


def identify(name: str, package: str, network: nn.Module | None = None) -> ScorerIdentity:
    weights = None if network is None else weights_fingerprint(network)
    return ScorerIdentity(name=name, version=f"{package} {version(package)}", weights=weights)


def opening(clip: Clip) -> Tensor:
    """A clip's first minute at 16 kHz. Attention's memory grows with the square of the length."""
    return clip.at(RATE)[: LONGEST_SECONDS * RATE]


@contextmanager
def loading(scorer: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except VarstokError:
        raise
    except Exception as error:  # hubs and foreign files raise many kinds
        raise VarstokError(f"cannot load {scorer} ({type(error).__name__}); {remedy}") from error


def import_bundled(module: str, packages: str) -> ModuleType:
    """Import a package of scorers.txt. Those that import torchaudio, only to read files, get an empty one."""
    placeholder = ModuleType("torchaudio")
    sys.modules.setdefault("torchaudio", placeholder)
    try:
        return import_module(module)
    except ImportError as error:
        raise VarstokError(
            f"{error.name} is not installed; install the 'eval' extra, then run: pip install --no-deps {packages}"
        ) from error
    finally:
        if sys.modules["torchaudio"] is placeholder:
            del sys.modules["torchaudio"]
