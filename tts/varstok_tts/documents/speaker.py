"""What the parts of a long job share: its voices, one set of options, and the way progress is told."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from typing import Unpack

import torch
from torch import Tensor

from varstok.audio.labels import Labels
from varstok_tts.documents.omissions import Skips
from varstok_tts.generation.stream import SpeechStream
from varstok_tts.generation.timing import Timing
from varstok_tts.synthesizer import Options, Synthesizer
from varstok_tts.text.markup.layout import speakers_in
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
    def __init__(self, tts: Synthesizer, voice: Voice | str, options: Options, progress: Progress) -> None:
        self._cast = tts._cast(options.get("cast"))
        self.tts, self.voice, self.progress = tts, voice, progress
        self.options = options | {"cast": self._cast}
        self.rate, self.speed = tts.sample_rate, options.get("speed", 1.0)
        self.skips = Skips()
        self._fingerprint = cache(tts._fingerprint)
        self._speakers_in = lru_cache(None, typed=True)(partial(speakers_in, cast=self._cast))

    def stream(self, text: str, name: str, **changes: Unpack[Options]) -> SpeechStream | None:
        """None for a text that cannot be said, which a warning then calls by `name`."""
        try:
            speech = self.tts.stream(text, self.voice, **self.options | changes)
        except UnspeakableText as error:
            self.skips.skip(name, error)
            return None
        self.skips.note_speech()
        return speech

    def settings(self, text: str) -> str:
        """Names all but the text that decides how it sounds. Of the cast, only those who speak in it do."""
        options = {name: str(value) for name, value in self.options.items() if name != "cast" and value is not None}
        settings = [self._fingerprint(self.voice), options | {"speed": str(float(self.speed))}]
        if self._cast:
            settings.append({name: self._fingerprint(self._cast[name]) for name in self._speakers_in(text)})
        return json.dumps(settings, sort_keys=True)


def silence(samples: int) -> Iterator[Tensor]:
    for start in range(0, samples, SILENCE_BLOCK):
        yield torch.zeros(min(SILENCE_BLOCK, samples - start))
