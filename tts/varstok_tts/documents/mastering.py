"""The last steps before a file is written: its loudness, its sample rate and its peaks."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
import torch
from torch import Tensor

from varstok.audio.labels import ChapterMark, Picture
from varstok.audio.limiter import CEILING_DB, limited
from varstok.audio.reading import resample_stream
from varstok.audio.writing import check_sample_rate
from varstok.errors import VarstokError
from varstok_tts.documents.speaker import Track

QUIETEST_DB, LOUDEST_DB = -40, -14
LOWEST_RATE, HIGHEST_RATE = 8000, 192_000
PEAK_DB, LOSSY_PEAK_DB = -3.5, -6.0
"""Audiobook shops ask for peaks under −3 dB. The rest is room for a resampler's or a lossy encoder's overshoot."""
HEAD_SECONDS, TAIL_SECONDS = 0.75, 1.5
"""They also ask for 0.5 to 1 s of room tone before a chapter, and 1 to 5 s after it."""
ROOM_TONE_DB = -70.0
"""Its RMS must be under −60 dB, and digital silence is rejected."""

_MOST_MADE_UP_DB = 2.0
_TOLERANCE_DB = 0.2
_MOST_PASSES = 4
_ROOM_TONE_SECONDS, _LOWEST_HERTZ = 8, 80


@dataclass(frozen=True)
class Mastering:
    loudness: float | None = None
    """Each chapter's RMS, in dB of full scale."""
    sample_rate: int | None = None
    cover: Picture | None = None
    peak_db: float = CEILING_DB

    def for_format(self, format: str) -> "Mastering":
        """These settings, with the peak level that suits the format. Settings that cannot be met are refused."""
        if self.loudness is not None and not QUIETEST_DB <= self.loudness <= LOUDEST_DB:
            raise VarstokError(f"the loudness is {self.loudness:g} dB; give one from {QUIETEST_DB} to {LOUDEST_DB}")
        if (rate := self.sample_rate) is not None:
            if not isinstance(rate, Integral) or not LOWEST_RATE <= rate <= HIGHEST_RATE:
                raise VarstokError(f"the sample rate is {rate}; give a whole one from {LOWEST_RATE} to {HIGHEST_RATE}")
            check_sample_rate(format, rate)
        if self.cover and format in ("wav", "pcm", "aac"):
            raise VarstokError(f"{format} cannot hold a cover; write m4b, m4a, mp3, flac or opus")
        if self.loudness is None:
            return self
        return replace(self, peak_db=PEAK_DB if format in ("wav", "pcm", "flac") else LOSSY_PEAK_DB)

    def apply(self, track: Track, rate: int) -> Track:
        """Master speech at `rate`, and give it at `sample_rate`. The narration has set its loudness already."""
        chunks, new_rate = track.chunks, self.sample_rate or rate
        if new_rate != rate:
            chunks = resample_stream(chunks, rate, new_rate)
        if self.loudness is not None:
            chunks = _over_room_tone(chunks, new_rate)
        if new_rate != rate or self.loudness is not None:
            chunks = limited(chunks, new_rate, self.peak_db)
        marks = tuple(
            ChapterMark(each.title, each.start * new_rate // rate, each.end * new_rate // rate)
            for each in track.labels.chapters
        )
        return Track(
            chunks, track.timings, replace(track.labels, chapters=marks, cover=self.cover or track.labels.cover)
        )


def gain_for(speech: Callable[[], Iterable[Tensor]], rate: int, loudness: float, peak_db: float) -> float:
    """The factor that brings a chapter to `loudness`, once its peaks are limited and its ends have their silence.

    The speech of a very short chapter makes up for only a little of that silence, or it would be louder than the rest.
    """
    gain, ends = 1.0, (HEAD_SECONDS + TAIL_SECONDS) * rate
    for _ in range(_MOST_PASSES):
        energy = samples = 0.0
        for chunk in limited((gain * each for each in speech()), rate, peak_db):
            energy, samples = energy + float(np.square(chunk.numpy(), dtype=np.float64).sum()), samples + len(chunk)
        if not energy:
            break
        length = min(samples + ends, samples * 10 ** (_MOST_MADE_UP_DB / 10))
        missing = loudness - 10 * math.log10(energy / length)
        gain *= 10 ** (missing / 20)
        if abs(missing) < _TOLERANCE_DB:
            break
    return gain


def _over_room_tone(chunks: Iterable[Tensor], rate: int) -> Iterator[Tensor]:
    """Faint pink noise runs under the speech too, so that it is never heard to start or stop."""
    hertz = np.fft.rfftfreq(_ROOM_TONE_SECONDS * rate, 1 / rate)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(hertz)))
    loop = np.fft.irfft(phases * (hertz > _LOWEST_HERTZ) / np.sqrt(hertz + 1))  # periodic, so it has no seam
    tone, done = (loop * 10 ** (ROOM_TONE_DB / 20) / loop.std()).astype(np.float32), 0
    for chunk in chunks:
        yield chunk + torch.from_numpy(tone[np.arange(done, done + len(chunk)) % len(tone)])
        done += len(chunk)
