"""Features to sound: glottal pulses and noise through a minimum-phase filter that changes with each frame."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from varstok.codecs.source_filter.signal.layout import (
    BANDWIDTH,
    ENVELOPE,
    ENVELOPE_POINTS,
    FEATURES,
    FFT_SIZE,
    HOP,
    PERIODICITY,
    PERIODICITY_POINTS,
    PITCH,
    REFERENCE_PITCH,
    SAMPLE_RATE,
    bin_frequencies,
    points_to_bins,
    spectrum_of,
    spectrum_to_bins,
)

# Room before each stretch of sound for the part of the filters' response that is not causal.
LEAD = 128
HIGHEST_HARMONIC = 10_500
GLOTTAL_HERTZ = 300
HIGHEST_SOUND = 11_800


def unit_noise(*shape: int, generator: torch.Generator | None = None) -> Tensor:
    """Uniform, since that is the same however it is split into calls."""
    return (torch.rand(shape, generator=generator) - 0.5) * math.sqrt(12)


class FilterSynthesizer:
    """Takes frames in any number of calls. Sound is made in stretches from one frame's centre to the next."""

    def __init__(self, seed: int = 0) -> None:
        self._previous: Tensor | None = None
        self._phase = 0.0
        self._tail = torch.zeros(2, FFT_SIZE - HOP)
        self._to_drop = LEAD + HOP // 2
        self._noise = torch.Generator().manual_seed(seed)

    def push(self, features: Tensor) -> Tensor:
        """Features, with or without their treble → the (2, samples) that are now final: pulses, and breath."""
        if not len(features):
            return torch.zeros(2, 0)
        features = torch.cat([features[:1] if self._previous is None else self._previous, features])
        self._previous = features[-1:]
        sources = torch.stack(
            [self._pulses(features[:, PITCH]), unit_noise(len(features) - 1, HOP, generator=self._noise)]
        )
        filters = _filters(features)
        rise = torch.hann_window(2 * HOP)[:HOP]
        leaving, entering = torch.fft.rfft(
            functional.pad(torch.stack([sources * (1 - rise), sources * rise]), (LEAD, 0)), FFT_SIZE
        )
        stretches = torch.fft.irfft(leaving * filters[:, :-1] + entering * filters[:, 1:])
        length = stretches.shape[1] * HOP
        sound = functional.fold(stretches.mT, (1, length + FFT_SIZE - HOP), (1, FFT_SIZE), stride=(1, HOP))[:, 0, 0]
        sound[:, : FFT_SIZE - HOP] += self._tail
        self._tail, dropped, self._to_drop = sound[:, length:], self._to_drop, 0
        return sound[:, dropped:length]

    def finish(self) -> Tensor:
        return torch.zeros(2, 0) if self._previous is None else self.push(self._previous)[:, : LEAD + HOP // 2]

    def _pulses(self, octaves: Tensor) -> Tensor:
        """(stretches + 1, 1) → (stretches, HOP) of a band-limited pulse train with unit spectral density."""
        octaves = octaves.double().clamp(-2, 3)
        hertz = REFERENCE_PITCH * 2 ** torch.lerp(octaves[:-1], octaves[1:], torch.arange(HOP).double() / HOP)
        cycles = (hertz / SAMPLE_RATE).flatten().cumsum(0).view_as(hertz) + self._phase
        self._phase = float(cycles[-1, -1]) % 1
        offset, hertz = (cycles - cycles.round()).float(), hertz.float()
        terms = 2 * (HIGHEST_HARMONIC / hertz).floor() + 1
        return (terms * torch.sinc(terms * offset) / torch.sinc(offset) - 1) * (hertz / SAMPLE_RATE).sqrt()


def _filters(features: Tensor) -> Tensor:
    """(time, size) → (2, time, bins): the responses for the pulses and for the noise."""
    hertz, periodicity = bin_frequencies(), features[:, PERIODICITY] @ points_to_bins(PERIODICITY_POINTS)
    if features.shape[1] > FEATURES:
        log_gain, highest = spectrum_of(features).clamp(max=4) @ spectrum_to_bins(), HIGHEST_SOUND
        periodicity *= ((HIGHEST_HARMONIC - hertz) / (HIGHEST_HARMONIC - BANDWIDTH)).clamp(0, 1)
    else:
        log_gain, highest = features[:, ENVELOPE].clamp(max=4) @ points_to_bins(ENVELOPE_POINTS), BANDWIDTH + 200
    cepstrum = torch.fft.irfft(log_gain)
    cepstrum[:, 1 : FFT_SIZE // 2] *= 2
    cepstrum[:, FFT_SIZE // 2 + 1 :] = 0
    response = torch.fft.rfft(cepstrum).exp() * ((highest - hertz) / 300).clamp(0, 1)
    # Jitter and change within the window make speech measure less periodic than it sounds; squaring offsets that.
    noisiness = (1 - periodicity).clamp(0, 1).square()
    return response * torch.stack([(1 - noisiness).sqrt() * _glottal_phase(), noisiness.sqrt()])


def _glottal_phase() -> Tensor:
    """The glottis opens slowly before it snaps shut, so part of a pulse comes before its peak, which points down.

    With minimum phase alone, pulses are far sharper than those of speech.
    """
    return -torch.exp(4j * torch.atan(bin_frequencies() / GLOTTAL_HERTZ))
