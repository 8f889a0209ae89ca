"""Any recording to a few clean seconds of speech at one loudness."""

import os
import warnings
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from varstok.audio.reading import as_mono, check_rate, read_audio, resample
from varstok.errors import VarstokError
from varstok_tts.voices.activity import LONG_PAUSE, Activity, find_sound, find_speech
from varstok_tts.voices.detector import FRAME_RATE
from varstok_tts.voices.quality import find_faults

MIN_SECONDS = 1.0
MAX_WHOLE_SECONDS = 30.0
SEARCH_SECONDS = 180.0  # of a longer recording, the rest is not read
LOUDNESS_DB = -23.0  # the RMS of the speech, pauses left out

_MARGIN = 8  # frames kept on each side of the speech, for soft onsets and endings
_LEAST_SPEECH = 0.8 * MIN_SECONDS * FRAME_RATE


def prepare_prompt(
    source: str | os.PathLike[str] | tuple[Tensor | np.ndarray, int],
    sample_rate: int,
    seconds: float = 3.0,
    keep_whole: bool = False,
    warn: bool = True,
) -> Tensor:
    """About `seconds` of speech (samples,) at `sample_rate`, from a file or from `(waveform, rate)`.

    Speech of up to 1.5 times `seconds` is all kept. `keep_whole` keeps all of it, with its pauses, so that a
    transcript still matches. `warn` is for a prompt that can be used but is poor.
    """
    name = "the prompt" if isinstance(source, tuple) else str(source)
    waveform, rate = _load(source)
    if len(waveform) < MIN_SECONDS * rate:
        raise VarstokError(f"{name} lasts only {len(waveform) * 100 // rate / 100} s; give 3 s or more of speech")
    samples = resample(waveform - waveform.mean(), rate, sample_rate)
    where = f" in its first {SEARCH_SECONDS:.0f} s" if len(waveform) >= SEARCH_SECONDS * rate else ""
    sound, speech = find_sound(samples, sample_rate), find_speech(samples, sample_rate)
    if not sound.phrases():
        raise VarstokError(f"{name} is silent{where}; give a recording of 3 s or more of speech")
    if max(_speech_frames(sound), _speech_frames(speech)) < _LEAST_SPEECH:
        raise VarstokError(f"{name} has under a second of speech; give 3 s or more")

    # The detector can miss a whisper or a song, so a recording in which it finds nothing is still used.
    activity = speech if _speech_frames(speech) >= _LEAST_SPEECH / 2 else sound
    kept = _all_speech(activity) if keep_whole else _best_speech(activity, round(seconds * FRAME_RATE))
    if keep_whole and len(kept) > MAX_WHOLE_SECONDS * FRAME_RATE:
        raise VarstokError(
            f"{name} is over the limit of {MAX_WHOLE_SECONDS:.0f} s for a prompt with a transcript; "
            "cut both to a sentence or two"
        )
    hop = sample_rate // FRAME_RATE
    frames = samples[: len(samples) // hop * hop].numpy().reshape(-1, hop)
    joins = np.flatnonzero(np.diff(kept) > 1)
    prompt = _level(frames[kept], activity.speech[kept], joins)
    if not warn:
        return prompt
    if activity is sound:
        faults = [f"seems to have no speech{where}, so the voice is a guess; give a recording of one person talking"]
    else:
        step = hop * rate / sample_rate
        runs = np.split(kept, joins + 1)
        recorded = torch.cat([waveform[int(run[0] * step) : int((run[-1] + 1) * step)] for run in runs]).numpy()
        faults = find_faults(prompt, sample_rate, recorded, _speech_frames(speech) / FRAME_RATE)
    # Without its folder, which is no business of a server's clients.
    subject = "the prompt" if isinstance(source, tuple) else f"the prompt {Path(source).name}"
    for fault in faults:
        warnings.warn(f"{subject} {fault}", stacklevel=2)
    return prompt


def _load(source: str | os.PathLike[str] | tuple[Tensor | np.ndarray, int]) -> tuple[Tensor, int]:
    if isinstance(source, str | os.PathLike):
        return read_audio(source, first_seconds=SEARCH_SECONDS)
    if not isinstance(source, tuple) or len(source) != 2:
        raise VarstokError(f"a prompt cannot be a {type(source).__name__}; give a path or (waveform, sample_rate)")
    waveform, rate = as_mono(source[0]), check_rate(source[1], "the prompt")
    return waveform[: round(SEARCH_SECONDS * rate)], rate


def _speech_frames(activity: Activity) -> int:
    return sum(end - start + 2 * _MARGIN for start, end in activity.phrases())


def _all_speech(activity: Activity) -> np.ndarray:
    """The frames from the first phrase to the last, without the other sounds among them."""
    phrases = activity.phrases()
    kept = np.arange(max(0, phrases[0][0] - _MARGIN), min(len(activity.levels), phrases[-1][1] + _MARGIN))
    return kept[~activity.foreign[kept]]


def _best_speech(activity: Activity, length: int) -> np.ndarray:
    """About `length` frames, with long pauses shortened."""
    phrases, kept = activity.phrases(), _all_speech(activity)
    near_speech = np.zeros(len(activity.levels), bool)
    for start, end in phrases:
        near_speech[max(0, start - LONG_PAUSE // 2) : end + LONG_PAUSE // 2] = True
    kept = kept[near_speech[kept]]
    starts = np.searchsorted(kept, [start - _MARGIN for start, _ in phrases])
    return kept[_choose(activity.levels[kept], activity.speech[kept], starts, length)]


def _choose(levels: np.ndarray, speech: np.ndarray, starts: np.ndarray, length: int) -> slice:
    """The prompt's frames: from the first phrase of a good stretch, to the quietest point about `length` later."""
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


def _level(frames: np.ndarray, speech: np.ndarray, joins: np.ndarray) -> Tensor:
    """Frames (frames, hop) to a waveform with no offset and the standard loudness, faded at its ends and joins."""
    frames = frames - frames.mean()
    frames *= 10 ** (LOUDNESS_DB / 20) / np.sqrt(np.mean(frames[speech] ** 2))
    fade = np.linspace(0, 1, frames.shape[1])
    frames[[0, *joins + 1]] *= fade
    frames[[*joins, -1]] *= fade[::-1]
    return torch.from_numpy(frames.reshape(-1).clip(-1, 1))
