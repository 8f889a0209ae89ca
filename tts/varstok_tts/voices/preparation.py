"""Any recording to a few clean seconds of speech at one loudness."""

import os

import numpy as np
import torch
from torch import Tensor

from varstok.audio.reading import as_mono, check_rate, read_audio, resample
from varstok.errors import VarstokError

MIN_SECONDS = 1.0
MAX_WHOLE_SECONDS = 30.0
SEARCH_SECONDS = 180.0  # of a longer recording, the rest is not read
LOUDNESS_DB = -23.0  # the RMS of the speech, pauses left out

_FRAME_RATE = 100
# Lengths in frames.
_MARGIN = 8  # kept on each side of the speech, for soft onsets and endings
_SHORTEST_PAUSE = 15  # a shorter gap is part of a word
_LONGEST_PAUSE = 50  # a longer pause is shortened to this
_CLICK = 10  # a sound this short, with a long pause on each side, is not speech


def prepare_prompt(
    source: str | os.PathLike[str] | tuple[Tensor | np.ndarray, int],
    sample_rate: int,
    seconds: float = 3.0,
    keep_whole: bool = False,
) -> Tensor:
    """About `seconds` of speech (samples,) at `sample_rate`, from a file or from `(waveform, rate)`.

    Speech of up to 1.5 times `seconds` is all kept. `keep_whole` trims only the silence at each end, so that a
    transcript still matches.
    """
    name = "the prompt" if isinstance(source, tuple) else str(source)
    waveform, rate = _load(source)
    if len(waveform) < MIN_SECONDS * rate:
        raise VarstokError(f"{name} lasts only {len(waveform) * 100 // rate / 100} s; give 3 s or more of speech")
    samples = resample(waveform - waveform.mean(), rate, sample_rate).numpy()
    hop = sample_rate // _FRAME_RATE
    frames = samples[: len(samples) // hop * hop].reshape(-1, hop)
    levels = 10 * np.log10(frames.var(1, dtype=np.float64) + 1e-14)
    speech = _find_speech(levels)
    phrases = _phrases(speech)
    if not phrases:
        where = f" in its first {SEARCH_SECONDS:.0f} s" if len(waveform) >= SEARCH_SECONDS * rate else ""
        raise VarstokError(f"{name} is silent{where}; give a recording of 3 s or more of speech")
    if sum(end - start + 2 * _MARGIN for start, end in phrases) < 0.8 * MIN_SECONDS * _FRAME_RATE:
        raise VarstokError(f"{name} has under a second of speech; give 3 s or more")

    kept = np.arange(max(0, phrases[0][0] - _MARGIN), min(len(frames), phrases[-1][1] + _MARGIN))
    if not keep_whole:
        near_speech = np.zeros(len(frames), bool)
        for start, end in phrases:
            near_speech[max(0, start - _LONGEST_PAUSE // 2) : end + _LONGEST_PAUSE // 2] = True
        kept = kept[near_speech[kept]]
        starts = np.searchsorted(kept, [start - _MARGIN for start, _ in phrases])
        kept = kept[_choose(levels[kept], speech[kept], starts, round(seconds * _FRAME_RATE))]
    elif len(kept) > MAX_WHOLE_SECONDS * _FRAME_RATE:
        raise VarstokError(
            f"{name} is over the limit of {MAX_WHOLE_SECONDS:.0f} s for a prompt with a transcript; "
            "cut both to a sentence or two"
        )
    return _level(frames[kept], speech[kept])


def _load(source: str | os.PathLike[str] | tuple[Tensor | np.ndarray, int]) -> tuple[Tensor, int]:
    if isinstance(source, str | os.PathLike):
        return read_audio(source, first_seconds=SEARCH_SECONDS)
    if not isinstance(source, tuple) or len(source) != 2:
        raise VarstokError(f"a prompt cannot be a {type(source).__name__}; give a path or (waveform, sample_rate)")
    waveform, rate = as_mono(source[0]), check_rate(source[1], "the prompt")
    return waveform[: round(SEARCH_SECONDS * rate)], rate


def _find_speech(levels: np.ndarray) -> np.ndarray:
    """Levels (frames,) in dB to a mask of the frames that stand out from the background."""
    loud = np.sort(levels)[-max(20, len(levels) // 100)]  # clicks are too short to count
    background = np.percentile(levels[levels > -120], 5) if loud > -120 else loud
    is_room_tone = loud < -45 and loud - background < 8
    if loud < -85 or is_room_tone:
        return np.zeros(len(levels), bool)
    return levels > np.clip(background + 8, loud - 35, loud - 12)


def _phrases(speech: np.ndarray) -> list[tuple[int, int]]:
    """The start and end frame of each stretch between pauses."""
    active = np.flatnonzero(speech)
    phrases = []
    for passage in np.split(active, np.flatnonzero(np.diff(active) > _LONGEST_PAUSE) + 1):
        if len(passage) > _CLICK:
            phrases += np.split(passage, np.flatnonzero(np.diff(passage) > _SHORTEST_PAUSE) + 1)
    return [(int(phrase[0]), int(phrase[-1]) + 1) for phrase in phrases]


def _choose(levels: np.ndarray, speech: np.ndarray, starts: np.ndarray, length: int) -> slice:
    """From the first phrase that opens a good stretch of speech, to the quietest point about `length` frames on."""
    if len(levels) <= 1.5 * length:
        return slice(None)
    starts = starts[starts <= len(levels) - length]
    # Breath, rustle and distant voices pass for speech, but are far below the speaker's level.
    strong = speech & (levels > np.percentile(levels[speech], 90) - 20)
    shares = np.array([strong[start : start + length].mean() for start in starts])
    start = int(starts[np.argmax(shares >= 0.7 * shares.max())])
    # The window is longer than the closure of a stop, so a pause is quieter than any point within a word.
    smooth = np.convolve(np.pad(levels, (8, 7), "edge"), np.ones(16) / 16, "valid")
    ends = np.arange(start + round(0.75 * length), min(start + round(1.4 * length), len(levels)) + 1)
    cost = np.append(smooth, smooth[-1])[ends] + 12 * np.abs(ends - start - length) / length
    return slice(start, int(ends[cost.argmin()]))


def _level(frames: np.ndarray, speech: np.ndarray) -> Tensor:
    """Frames (frames, hop) to a waveform with no offset, the standard loudness and faded ends."""
    frames = frames - frames.mean()
    frames *= 10 ** (LOUDNESS_DB / 20) / np.sqrt(np.mean(frames[speech] ** 2))
    fade = np.linspace(0, 1, frames.shape[1])
    frames[0] *= fade
    frames[-1] *= fade[::-1]
    return torch.from_numpy(frames.reshape(-1).clip(-1, 1))
