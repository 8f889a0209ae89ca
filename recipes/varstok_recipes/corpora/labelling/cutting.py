"""Where to cut a long recording into clips of about a sentence."""

from itertools import pairwise

import numpy as np
from torch import Tensor

from varstok.audio.reading import resample
from varstok_tts.voices.activity import Activity, Span, find_speech
from varstok_tts.voices.detector import FRAME_RATE

_RATE = 16_000
# Lengths in frames.
_LONGEST = 1100
_SHORTEST = 40
_SHORT = 200  # a cut that leaves less than this is a last resort
_BREAK = 120  # a pause that always ends a clip
_MARGIN = 15


def find_clips(waveform: Tensor, sample_rate: int) -> list[tuple[float, float]]:
    """The start and end of each in seconds. Silence, music and noise between them are left out."""
    activity = find_speech(resample(waveform - waveform.mean(), sample_rate, _RATE), _RATE)
    passages: list[list[Span]] = []
    for start, end in activity.phrases():
        before = passages[-1][-1][1] if passages else -_BREAK
        if start - before >= _BREAK or activity.foreign[before:start].sum() > 2 * _MARGIN:
            passages.append([])
        passages[-1].append((start, end))
    clips = [clip for passage in passages for clip in _split(passage, activity)]
    limits = [0, *((one[1] + other[0]) // 2 for one, other in pairwise(clips)), len(activity.levels)]
    return [
        (
            (start - _free(activity.foreign[max(low, start - _MARGIN) : start][::-1])) / FRAME_RATE,
            (end + _free(activity.foreign[end : min(high, end + _MARGIN)])) / FRAME_RATE,
        )
        for (start, end), (low, high) in zip(clips, pairwise(limits), strict=False)
        if end - start >= _SHORTEST
    ]


def _split(phrases: list[Span], activity: Activity) -> list[Span]:
    """Each clip ends at the longest pause within reach, which is the likeliest end of a sentence."""
    clips, start, end = [], phrases[0][0], phrases[-1][1]
    pauses = np.array([(one[1], other[0]) for one, other in pairwise(phrases)], int).reshape(-1, 2)
    while end - start > _LONGEST:
        near = pauses[slice(*np.searchsorted(pauses[:, 0], [start + _SHORTEST, start + _LONGEST]))]
        if len(near):
            is_roomy = (near[:, 0] - start >= _SHORT) & (end - near[:, 1] >= _SHORT)
            stop, resume = near[np.argmax((near[:, 1] - near[:, 0]) * np.where(is_roomy, 1, 0.1))].tolist()
        else:
            levels = activity.levels[start + _SHORT : min(start + _LONGEST, end - _SHORT)]
            stop = resume = start + _SHORT + 5 + int(np.convolve(levels, np.ones(10), "valid").argmin())
        clips.append((start, stop))
        start = resume
    return [*clips, (start, end)]


def _free(foreign: np.ndarray) -> int:
    """How many frames come before the first foreign one."""
    return int(np.append(foreign, True).argmax())
