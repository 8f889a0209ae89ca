"""Voice activity detection with Silero VAD: how likely each moment of a recording is to hold speech."""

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
    """(samples,) to one probability for each whole 10 ms. Keeps no state, so any thread may call it."""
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
