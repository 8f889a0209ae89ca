"""The time and frequency grids that analysis, networks and synthesis share."""

import math
from functools import cache

import torch
from torch import Tensor

SAMPLE_RATE = 24_000
HOP = 320
FFT_SIZE = 1024
BANDWIDTH = 8_000
ENVELOPE_POINTS = 64
TREBLE_POINTS = 8
SPECTRUM_POINTS = ENVELOPE_POINTS + TREBLE_POINTS
PERIODICITY_POINTS = 6
REFERENCE_PITCH = 150.0

# A frame of features: log spectral amplitudes, the periodic share of power by band, and pitch in octaves.
ENVELOPE = slice(0, ENVELOPE_POINTS)
PERIODICITY = slice(ENVELOPE_POINTS, ENVELOPE_POINTS + PERIODICITY_POINTS)
PITCH = slice(PERIODICITY.stop, PERIODICITY.stop + 1)
FEATURES = PITCH.stop
# Tokens stand for those. After them may come the treble, which carries the envelope's grid on to 11.3 kHz.
TREBLE = slice(FEATURES, FEATURES + TREBLE_POINTS)


def spectrum_of(features: Tensor) -> Tensor:
    """The envelope and the treble together: (..., SPECTRUM_POINTS)."""
    return torch.cat([features[..., ENVELOPE], features[..., TREBLE]], dim=-1)


def with_spectrum(features: Tensor, spectrum: Tensor) -> Tensor:
    envelope, treble = spectrum.tensor_split([ENVELOPE_POINTS], dim=-1)
    return torch.cat([envelope, features[..., ENVELOPE_POINTS:FEATURES], treble], dim=-1)


def bin_frequencies() -> Tensor:
    return torch.fft.rfftfreq(FFT_SIZE, 1 / SAMPLE_RATE)


def mel_position(hertz: Tensor) -> Tensor:
    """A frequency's place on the mel scale, from 0 at 0 Hz to 1 at the bandwidth."""
    return torch.log1p(hertz / 700) / math.log1p(BANDWIDTH / 700)


def point_frequencies(points: int) -> Tensor:
    return 700 * torch.expm1(torch.linspace(0, 1, points) * math.log1p(BANDWIDTH / 700))


def point_hertz(point: int) -> float:
    """The frequency of a point of the spectrum."""
    return 700 * math.expm1(point / (ENVELOPE_POINTS - 1) * math.log1p(BANDWIDTH / 700))


def interpolation(hertz: Tensor, points: int) -> Tensor:
    """(..., frequencies) → (..., points, frequencies): weights that read mel-spaced points at those frequencies."""
    position = mel_position(hertz).clamp(0, 1) * (points - 1)
    return (1 - (position.unsqueeze(-2) - torch.arange(points)[:, None]).abs()).clamp(min=0)


@cache
def points_to_bins(points: int) -> Tensor:
    with torch.inference_mode(False):
        return interpolation(bin_frequencies(), points)


@cache
def spectrum_to_bins() -> Tensor:
    """(SPECTRUM_POINTS, bins): as `points_to_bins`, with the treble."""
    with torch.inference_mode(False):
        position = (mel_position(bin_frequencies()) * (ENVELOPE_POINTS - 1)).clamp(max=SPECTRUM_POINTS - 1)
        return (1 - (position - torch.arange(SPECTRUM_POINTS)[:, None]).abs()).clamp(min=0)


def frames_around_centres(signal: Tensor, length: int, hop: int) -> Tensor:
    """(samples,) → (ceil(samples / hop), length), with frame t centred on sample (t + 1/2) · hop."""
    left = (length - hop) // 2
    return torch.nn.functional.pad(signal, (left, length - hop - left + -len(signal) % hop)).unfold(0, length, hop)
