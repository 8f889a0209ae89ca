"""Which frames of a recording hold speech, which a pause, and which some other sound."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import distribution

import numpy as np
import torch
from safetensors.torch import load_file
from torch import Tensor
from torch.nn import functional

from varstok.audio.reading import resample

FRAME_RATE = 100

_RATE = 16_000
_STEP, _CONTEXT = 512, 64  # samples that the network reads at once, and of the step before
_BLOCK = 1024  # steps computed together, which bounds memory
# The automatic gain, which was tuned.
_GAIN_STEPS = 8  # the loudness is evened out over this many steps on each side
_LOUDEST_STEP = 0.15
_MOST_GAIN = 30.0  # over that of the recording's loudest part


@torch.no_grad()
def speech_probabilities(waveform: Tensor, sample_rate: int) -> np.ndarray:
    """(samples,) to one probability of speech for each whole 10 ms, by Silero VAD. Any thread may call it."""
    samples = resample(waveform.float().cpu(), sample_rate, _RATE)
    samples = functional.pad(samples - samples.mean(), (_CONTEXT, -len(samples) % _STEP))
    steps = samples.unfold(0, _CONTEXT + _STEP, _STEP)
    # The network misses faint speech, such as that beside loud music.
    nearby = functional.max_pool1d(steps.std(1)[None], 2 * _GAIN_STEPS + 1, 1, _GAIN_STEPS)[0]
    gains = _LOUDEST_STEP / nearby.clamp(min=float(nearby.max()) / _MOST_GAIN + 1e-9)
    probabilities = run_network(steps, gains).numpy()
    frames = np.arange(len(waveform) * FRAME_RATE // sample_rate) + 0.5
    return np.interp(frames * _RATE / FRAME_RATE, (np.arange(len(steps)) + 0.5) * _STEP, probabilities)


def run_network(steps: Tensor, gains: Tensor) -> Tensor:
    """Overlapping steps (steps, 576) and the gain of each to probabilities (steps,).

    The package's own runners either go a step at a time with shared state or need ONNX Runtime, and importing it
    sets torch to one thread for the whole process. So only its weights are used.
    """
    weights = _weights()
    recurrent = [weights[f"lstm_cell.{name}"] for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")]
    state = [torch.zeros(1, 1, recurrent[1].shape[1])] * 2
    outputs = []
    for block, gain in zip(steps.split(_BLOCK), gains.split(_BLOCK), strict=True):
        padded = functional.pad(block * gain[:, None], (0, _CONTEXT), "reflect")
        waves = weights["stft_conv.weight"][:, 0]
        hidden = torch.hypot(*functional.linear(padded.unfold(1, waves.shape[1], 128), waves).mT.chunk(2, 1))
        for layer, stride in enumerate((1, 2, 2, 1), 1):
            weight, bias = weights[f"conv{layer}.weight"], weights[f"conv{layer}.bias"]
            hidden = functional.conv1d(hidden, weight, bias, stride, padding=1).relu()
        hidden, *state = torch.lstm(hidden.mT, state, recurrent, True, 1, 0.0, False, False, False)
        outputs.append(functional.conv1d(hidden.mT.relu(), weights["final_conv.weight"], weights["final_conv.bias"]))
    return torch.cat(outputs).flatten().sigmoid()


@cache
def _weights() -> dict[str, Tensor]:
    return load_file(str(distribution("silero-vad").locate_file("silero_vad/data/silero_vad_16k.safetensors")))


# Speech, pauses and other sounds, from those probabilities and the levels.

# All of these were tuned. Lengths are in frames.
LONG_PAUSE = 50
_SHORTEST_PAUSE = 15  # a shorter gap is part of a word
_CLICK = 10  # a sound this short, with a long pause on each side, is not speech
_SURE_FRAMES = 8  # of a stretch that may be speech, the detector must be sure of this many
_REACH = 30  # how far a word's soft start or end may lie outside what the detector finds
_BRIEF = 100  # no breath is longer, nor any stretch of music that passes for speech
_LAG = 25  # how long the detector may stay sure after the last word

_POSSIBLE = 0.4
_SURE = (0.85, 0.97)  # the lower is for a recording in which the detector is seldom surer, as in much noise
_CERTAIN = 0.99  # needed of a brief stretch within a longer sound
_FAINT_DB = 18.0  # a brief sound this far below the speech, such as a breath, is the speaker's

Span = tuple[int, int]


@dataclass(frozen=True)
class Activity:
    """What a recording holds in each frame of 10 ms."""

    levels: np.ndarray  # in dB
    speech: np.ndarray
    foreign: np.ndarray  # music, a knock or another loud sound, outside the speech

    def phrases(self) -> list[Span]:
        """The start and end frame of each stretch of speech between pauses."""
        return [
            (start + first, start + last)
            for start, end in spans(self.speech, LONG_PAUSE)
            if self.speech[start:end].sum() > _CLICK
            for first, last in spans(self.speech[start:end], _SHORTEST_PAUSE)
        ]


def find_sound(waveform: Tensor, sample_rate: int) -> Activity:
    """The activity by level alone: whatever stands out from the background counts as speech."""
    hop = sample_rate // FRAME_RATE
    frames = waveform[: len(waveform) // hop * hop].numpy().reshape(-1, hop)
    levels = 10 * np.log10(frames.var(1, dtype=np.float64) + 1e-14)
    return Activity(levels, levels > _threshold(levels, levels), np.zeros(len(levels), bool))


def find_speech(waveform: Tensor, sample_rate: int) -> Activity:
    """The activity by the voice activity detector, with each phrase's start and end set by the levels."""
    levels = find_sound(waveform, sample_rate).levels
    probabilities = speech_probabilities(waveform, sample_rate // FRAME_RATE * FRAME_RATE)
    stretches = _stretches(probabilities)
    speaking, foreign = np.zeros((2, len(levels)), bool)
    if not stretches:
        return Activity(levels, speaking, foreign)
    heard = np.concatenate([levels[start:end] for start, _, end in stretches])
    around = np.concatenate(
        [levels[max(0, start - _SHORTEST_PAUSE) : end + _SHORTEST_PAUSE] for start, _, end in stretches]
    )
    threshold = _threshold(heard, around)
    audible = levels > threshold
    loud = audible & (levels > np.percentile(heard, 90) - _FAINT_DB)
    floored = np.maximum(levels, min(threshold, heard.max()))
    for start, last_sure, end in stretches:
        sound_goes_on = loud[end : end + 4].sum() > 2
        if sound_goes_on and end - start < _BRIEF and (probabilities[start:end] > _CERTAIN).sum() < _SURE_FRAMES:
            continue
        first = _quietest(floored, start, start - _REACH, start + 3)
        if sound_goes_on:
            last = _quietest(floored, last_sure, max((start + last_sure) // 2, last_sure - _LAG), end + _REACH)
        else:
            last = _quietest(floored, end - 1, end - 1, end + _REACH)
        speaking[0 if start < _REACH and audible[:start].all() else first : last + 1] = True
    for start, end in spans(speaking, _SHORTEST_PAUSE):
        speaking[start:end] = True
    speech = speaking & audible
    for start, end in spans(audible & ~speaking, _SHORTEST_PAUSE):
        if loud[start:end].sum() > 1 or end - start > _BRIEF:
            foreign[start:end] = True
        elif speaking[max(0, start - _REACH) : end + _REACH].any():
            speech[start:end] = audible[start:end]
    for start, end in spans(foreign, LONG_PAUSE):
        foreign[start:end] = ~speaking[start:end]
    return Activity(levels, speech & ~foreign, foreign)


def spans(mask: np.ndarray, gap: int = 1) -> list[Span]:
    """The start and end of each run of True. Runs that fewer than `gap` frames part are one."""
    active = np.flatnonzero(mask)
    runs = np.split(active, np.flatnonzero(np.diff(active) > gap) + 1)
    return [(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]


def _stretches(probabilities: np.ndarray) -> list[tuple[int, int, int]]:
    """The start, last sure frame and end of each. A note or a bang stirs the detector, but does not make it sure."""
    possible = probabilities > _POSSIBLE
    if not possible.any():
        return []
    sure = probabilities >= np.clip(np.percentile(probabilities[possible], 60), *_SURE)
    return [
        (start, start + int(frames[-1]), end)
        for start, end in spans(possible)
        if len(frames := np.flatnonzero(sure[start:end])) >= _SURE_FRAMES
    ]


def _quietest(levels: np.ndarray, near: int, start: int, end: int) -> int:
    """The frame from `start` to `end` at which speech is likeliest to meet a pause or another sound."""
    frames = np.arange(max(0, start), min(end, len(levels)))
    return int(frames[np.argmin(levels[frames] + 0.25 * np.abs(frames - near))])


def _threshold(speech: np.ndarray, surroundings: np.ndarray) -> float:
    """The level in dB over which a frame stands out from the background. `surroundings` include `speech`."""
    loud = np.sort(speech)[-min(len(speech), max(20, len(speech) // 100))]  # clicks are too short to count
    if loud < -85:
        return np.inf
    background = np.percentile(surroundings[surroundings > -120], 5)
    is_room_tone = loud < -45 and loud - background < 8
    return np.inf if is_room_tone else float(np.clip(background + 8, loud - 35, loud - 12))
