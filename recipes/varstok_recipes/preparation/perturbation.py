"""More voices than a corpus has, by speed perturbation (Ko et al., 2015), a gain and an equalizer."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

SPEED_OCTAVES = 0.15
"""About the usual ±10%. Pitch, formants and tempo move together."""
GAIN_DECIBELS = (-5.0, 3.0)
EQUALIZER_DECIBELS = 1.5
EQUALIZER_POINTS = np.array([0, 0.04, 0.08, 0.16, 0.32, 0.64, 1])
"""As shares of the highest frequency. The filter is too short for finer ones."""
BLOCK = 100
"""Output samples for each row of the product, so speeds come in steps of 1%."""
HALF_TAPS = 48
PASSBAND = 0.96
"""The share of the lower Nyquist frequency that the anti-aliasing filter keeps."""
DESIGN_BINS = 128


@dataclass(frozen=True)
class Perturbation:
    """One polyphase filter that resamples, equalizes and scales. It is a product of matrices, so it needs no plan."""

    step: int
    """Input samples for each BLOCK of output."""
    taps: Tensor
    """(step + 2 · HALF_TAPS, BLOCK)"""

    @classmethod
    def draw(cls, random: np.random.Generator, device: torch.device) -> "Perturbation":
        speed = 2 ** random.uniform(-SPEED_OCTAVES, SPEED_OCTAVES)
        decibels = random.uniform(*GAIN_DECIBELS) + random.normal(0, EQUALIZER_DECIBELS, len(EQUALIZER_POINTS))
        return cls.of(speed, decibels, device)

    @classmethod
    def of(cls, speed: float, decibels: np.ndarray, device: torch.device) -> "Perturbation":
        """`decibels` are the gains at EQUALIZER_POINTS of the input."""
        step, frequencies = round(speed * BLOCK), np.linspace(0, 1, DESIGN_BINS + 1)
        gains = 10 ** (np.interp(frequencies, EQUALIZER_POINTS, decibels) / 20)
        gains[frequencies > PASSBAND * min(1, BLOCK / step)] = 0
        # The impulse response from its centre on, at BLOCK points to an input sample, fading to a last zero.
        reach = HALF_TAPS * BLOCK
        response = BLOCK * np.fft.irfft(gains, 2 * DESIGN_BINS * BLOCK)[: reach + 1]
        response *= (1 + np.cos(np.linspace(0, np.pi, reach + 1))) / 2
        distances = np.abs(BLOCK * np.arange(-HALF_TAPS, step + HALF_TAPS)[:, None] - step * np.arange(BLOCK))
        return cls(step, torch.from_numpy(response.astype(np.float32).take(distances, mode="clip")).to(device))

    def __call__(self, waveform: Tensor) -> Tensor:
        """(samples,) → (samples · BLOCK // step,)"""
        padded = functional.pad(waveform, (HALF_TAPS, HALF_TAPS + -len(waveform) % self.step))
        rows = padded.unfold(0, len(self.taps), self.step).contiguous()
        return (rows @ self.taps).flatten()[: len(waveform) * BLOCK // self.step]
