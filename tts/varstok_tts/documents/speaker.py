"""What the parts of a long job share: one voice, one set of options, and the way progress is told."""

import json
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from varstok.audio.labels import Labels
from varstok_tts.generation.stream import SpeechStream
from varstok_tts.generation.timing import Timing
from varstok_tts.synthesizer import Options, Synthesizer
from varstok_tts.text.reader import UnspeakableText
from varstok_tts.voices.voice import Voice

SILENCE_BLOCK = 1 << 18

Progress = Callable[[str, float], object]
"""Is told the stage, "speaking" or "writing", and the share of it that is done."""


@dataclass(frozen=True)
class Track:
    chunks: Iterable[Tensor]
    timings: Iterable[Timing]
    """Whole once the chunks have been read."""
    labels: Labels = field(default_factory=Labels)


class Speaker:
    """Leaves out a text that cannot be said, with a warning. A job in which none can is refused."""

    def __init__(self, tts: Synthesizer, voice: Voice, options: Options, progress: Progress) -> None:
        self.tts, self.voice, self.options, self.progress = tts, voice, options, progress
        self.rate, self.speed = tts.sample_rate, options.get("speed", 1.0)
        self._skipped: list[tuple[str, UnspeakableText]] = []
        self.has_spoken = False

    def stream(self, text: str, name: str) -> SpeechStream | None:
        speech = None
        try:
            speech = self.tts.stream(text, self.voice, **self.options)
        except UnspeakableText as error:
            self._skipped.append((name, error))
        self.has_spoken |= speech is not None
        while self.has_spoken and self._skipped:
            warnings.warn("skipped {}: {}".format(*self._skipped.pop(0)), stacklevel=1)
        return speech

    def settings(self, text: str) -> str:
        """Names all but the text that decides how it sounds."""
        return self._settings

    @cached_property
    def _settings(self) -> str:
        options = {name: str(value) for name, value in self.options.items() if value is not None}
        settings = [self.tts._fingerprint(self.voice), options | {"speed": str(float(self.speed))}]
        return json.dumps(settings, sort_keys=True)

    def finish(self) -> None:
        if not self.has_spoken:
            raise self._skipped[0][1]


def silence(samples: int) -> Iterator[Tensor]:
    for start in range(0, samples, SILENCE_BLOCK):
        yield torch.zeros(min(SILENCE_BLOCK, samples - start))
