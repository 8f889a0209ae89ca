"""Each cue spoken at its time."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from varstok_tts.documents.speaker import Speaker, Track, silence
from varstok_tts.documents.subtitles.cues import Cue
from varstok_tts.documents.subtitles.writing import clock
from varstok_tts.generation.rendering import faded
from varstok_tts.generation.stream import SpeechStream
from varstok_tts.generation.timing import Timing, shifted
from varstok_tts.synthesizer import FASTEST
from varstok_tts.text.markup.layout import PlainText

MOST_HURRY = 1.3
MARGIN_SECONDS = 0.04
"""Kept on each side of the words, for soft onsets and endings."""
SLACK_SECONDS = 0.02


@dataclass(frozen=True)
class _Take:
    """One cue's speech, without the silence at its ends."""

    waveform: Tensor
    timings: list[Timing]

    @classmethod
    def of(cls, speech: SpeechStream, rate: int) -> "_Take":
        waveform, timings = torch.cat([*speech]), speech.timings
        if timings:
            lead = max(0, timings[0].start - MARGIN_SECONDS)
            words = waveform[round(lead * rate) : round((timings[-1].end + MARGIN_SECONDS) * rate)]
            waveform, timings = torch.cat([*faded([words], rate)]), [shifted(each, -lead) for each in timings]
        return cls(waveform, timings)


def dub(speaker: Speaker, cues: Sequence[Cue]) -> Track:
    timings: list[Timing] = []
    return Track(_chunks(speaker, cues, timings), timings)


def _chunks(speaker: Speaker, cues: Sequence[Cue], timings: list[Timing]) -> Iterator[Tensor]:
    """No word is cut and no two overlap. A cue that runs over delays the next, which hurries to catch up."""
    rate, written, length = speaker.rate, 0, max(cue.end for cue in cues)
    cues = [cue for cue in cues if cue.text]
    for index, cue in enumerate(cues):
        speaker.progress("speaking", index / len(cues))
        start = max(written, round(cue.start * rate))
        next_start = cues[index + 1].start if index + 1 < len(cues) else cue.end
        end = min(cue.end, next_start) if next_start > cue.start else cue.end
        name = f"the cue at {clock(cue.start)}"
        if not (take := _fitted(speaker, PlainText(cue.text), name, end - start / rate)):
            continue
        if (late := start / rate - cue.start) > MARGIN_SECONDS + SLACK_SECONDS:
            warnings.warn(f"{name} starts {late:.2f} s late, after the one before it: {cue.text[:60]}", stacklevel=1)
        yield from silence(start - written)
        yield take.waveform
        timings += [shifted(each, start / rate) for each in take.timings]
        written = start + len(take.waveform)
        if (over := written / rate - end) > MARGIN_SECONDS + SLACK_SECONDS:
            warnings.warn(f"{name} does not fit, and ends {over:.2f} s late: {cue.text[:60]}", stacklevel=1)
    speaker.finish()
    yield from silence(round(length * rate) - written)
    speaker.progress("speaking", 1)


def _fitted(speaker: Speaker, text: str, name: str, room: float) -> _Take | None:
    if not (speech := speaker.stream(text, name)):
        return None
    take = _Take.of(speech, speaker.rate)
    if (seconds := len(take.waveform) / speaker.rate) <= room:
        return take
    # The seed is the same, so these are the same tokens, and only their durations shrink.
    margins = 2 * MARGIN_SECONDS
    hurry = min(MOST_HURRY, max(1, (seconds - margins) / max(room - margins - SLACK_SECONDS, 1e-3)))
    options = speaker.options | {"speed": min(FASTEST, speaker.speed * hurry)}
    return _Take.of(speaker.tts.stream(text, speaker.voice, **options), speaker.rate)
