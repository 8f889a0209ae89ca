"""Any recording to a few clean seconds of speech at one loudness."""

import os
import warnings
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from varstok.audio.reading import as_mono, check_rate, read_audio, resample
from varstok.errors import VarstokError
from varstok_tts.voices.activity import FRAME_RATE, LONG_PAUSE, Activity, find_sound, find_speech

# What is wrong with a recording of speech, as far as it can be measured without a clean copy.

_BAND_EDGES = (120, 250, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000, 8000)

# Clean recordings from home microphones stay on the good side of each.
_LEAST_SECONDS = 1.5
_LEAST_OVER_NOISE_DB = 19.0
_LEAST_DECAY_DB = 15.0
_MOST_CLIPPED = 0.015


def find_faults(speech: Tensor, sample_rate: int, recorded: np.ndarray, seconds: float) -> list[str]:
    """Each fault with its remedy, worded to follow the recording's name.

    `recorded` are the samples before any resampling, which would round a clipped wave's corners. `seconds` is how
    much speech the whole recording holds.
    """
    faults = []
    if seconds < _LEAST_SECONDS:
        faults.append(f"has only {seconds:.1f} s of speech, which is little to take a voice from; give 3 s or more")
    else:
        powers = _band_powers(speech, sample_rate)
        over_noise = _speech_over_noise(powers)
        # An echo fills the pauses as a weak noise does.
        if _fastest_decay(powers) < _LEAST_DECAY_DB and over_noise > _LEAST_OVER_NOISE_DB - 4:
            faults.append("has a strong echo, which blurs the voice; record closer to the microphone")
        elif over_noise < _LEAST_OVER_NOISE_DB:
            faults.append("has much noise, music or echo behind the speech; record in a quieter place")
    if _clipped_share(recorded) > _MOST_CLIPPED:
        faults.append("is clipped, which distorts the voice; record at a lower level")
    return faults


def _band_powers(waveform: Tensor, sample_rate: int) -> np.ndarray:
    """(bands, frames), 10 ms apart. Rumble is left out."""
    size = sample_rate * 32 // 1000
    spectrum = torch.stft(
        waveform, size, sample_rate // 100, window=torch.hann_window(size), center=False, return_complex=True
    )
    edges = [round(hertz * size / sample_rate) for hertz in _BAND_EDGES]
    return np.stack([band.sum(0) for band in np.split(spectrum.abs().square().numpy(), edges)[1:-1]]) + 1e-12


def _speech_over_noise(powers: np.ndarray) -> float:
    """The signal-to-noise ratio in dB. A band's noise is what its quietest moments hold, so no pause is needed."""
    noise = 2 * np.percentile(powers, 5, axis=1).sum()  # a steady noise's mean is about twice that
    return float(10 * np.log10(max(powers.sum(0).mean() / noise - 1, 0.1)))


def _fastest_decay(powers: np.ndarray) -> float:
    """How many dB the sound can fall in 0.1 s. A room's echo sets a limit to it."""
    levels = 10 * np.log10(powers[1:8])
    return float(np.percentile(levels[:, :-10] - levels[:, 10:], 97, axis=1).mean())


def _clipped_share(samples: np.ndarray) -> float:
    """The share of the samples that lie at the highest or lowest value."""
    low, high = np.percentile(samples, [0.05, 99.95])
    near = 0.01 * (high - low)
    return float(np.mean((samples >= high - near) | (samples <= low + near)))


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
