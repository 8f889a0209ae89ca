"""Each cue spoken at its time."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import torch
from torch import Tensor

from varstok_tts.documents.speaker import Speaker, Track, silence
from varstok_tts.documents.subtitles.cues import Cue
from varstok_tts.generation.rendering import faded
from varstok_tts.generation.stream import SpeechStream
from varstok_tts.generation.timing import Timing, shifted
from varstok_tts.synthesizer import FASTEST

MOST_HURRY = 1.3
MARGIN_SECONDS = 0.04
"""Kept on each side of the words, for soft onsets and endings."""
SLACK_SECONDS = 0.02
TURN_SECONDS = 0.15
"""Between two speakers in one subtitle."""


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

    @classmethod
    def joined(cls, takes: list["_Take"], rate: int) -> "_Take":
        waveform, timings = takes[0].waveform, takes[0].timings
        for take in takes[1:]:
            waveform = torch.cat([waveform, *silence(round(TURN_SECONDS * rate)), take.waveform])
            timings = timings + [shifted(each, (len(waveform) - len(take.waveform)) / rate) for each in take.timings]
        return cls(waveform, timings)


def dub(speaker: Speaker, cues: Sequence[Cue]) -> Track:
    timings: list[Timing] = []
    return Track(_chunks(speaker, cues, timings), timings)


def _chunks(speaker: Speaker, cues: Sequence[Cue], timings: list[Timing]) -> Iterator[Tensor]:
    """No word is cut and no two overlap. A cue that runs over delays the next, which hurries to catch up."""
    rate, written, said = speaker.rate, 0, Counter[str]()
    shown = [[*turns] for _, turns in groupby((cue for cue in cues if cue.text), lambda cue: (cue.start, cue.end))]
    for index, turns in enumerate(shown):
        speaker.progress("speaking", index / len(shown))
        cue = turns[0]
        start = max(written, round(cue.start * rate))
        next_start = shown[index + 1][0].start if index + 1 < len(shown) else cue.end
        end = min(cue.end, next_start) if next_start > cue.start else cue.end
        # A line that comes again gets another reading. No other cue has a say in it, so an edit changes only its own.
        seeds = [(speaker.options["seed"] or 0) + said[turn.script] for turn in turns]
        said.update(turn.script for turn in turns)
        if not (take := _fitted(speaker, [*zip(turns, seeds, strict=True)], end - start / rate)):
            continue
        if (late := start / rate - cue.start) > MARGIN_SECONDS + SLACK_SECONDS:
            warnings.warn(
                f"{cue.name} starts {late:.2f} s late, after the one before it: {cue.text[:60]}", stacklevel=1
            )
        yield from silence(start - written)
        yield take.waveform
        timings += [shifted(each, start / rate) for each in take.timings]
        written = start + len(take.waveform)
        if (over := written / rate - end) > MARGIN_SECONDS + SLACK_SECONDS:
            warnings.warn(f"{cue.name} does not fit, and ends {over:.2f} s late: {cue.text[:60]}", stacklevel=1)
    speaker.skips.finish()
    yield from silence(round(max(cue.end for cue in cues) * rate) - written)
    speaker.progress("speaking", 1)


def _fitted(speaker: Speaker, turns: list[tuple[Cue, int]], room: float) -> _Take | None:
    """The turns of one subtitle, each with its seed."""

    def spoken(speed: float) -> list[_Take]:
        streams = (speaker.stream(turn.script, turn.name, seed=seed, speed=speed) for turn, seed in turns)
        return [_Take.of(each, speaker.rate) for each in streams if each]

    if not (takes := spoken(speaker.speed)):
        return None
    margins = 2 * MARGIN_SECONDS * len(takes) + TURN_SECONDS * (len(takes) - 1)
    if (seconds := len(_Take.joined(takes, speaker.rate).waveform) / speaker.rate) > room:
        # The seed is the same, so these are the same tokens, and only their durations shrink.
        hurry = min(MOST_HURRY, max(1, (seconds - margins) / max(room - margins - SLACK_SECONDS, 1e-3)))
        takes = spoken(min(FASTEST, speaker.speed * hurry))
    return _Take.joined(takes, speaker.rate)
