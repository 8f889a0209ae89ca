"""The source-filter synthesizer: glottal pulses and noise through a minimum-phase filter for each frame."""

import math
from functools import cache

import torch
from torch import Tensor
from torch.nn import functional

from varstok.codecs.source_filter.signal.layout import (
    BANDWIDTH,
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
# These three are in hertz, and tuned.
HIGHEST_HARMONIC = 10_500
GLOTTAL_HERTZ = 300
HIGHEST_SOUND = 11_800


def unit_noise(*shape: int, generator: torch.Generator | None = None) -> Tensor:
    """Noise of unit variance. It is uniform, since that is the same however it is split into calls."""
    return (torch.rand(shape, generator=generator) - 0.5) * math.sqrt(12)


class FilterSynthesizer:
    """A streaming synthesizer. It makes sound in stretches from one frame's centre to the next."""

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
        sound = torch.zeros(2, stretches.shape[1] + FFT_SIZE // HOP, HOP)
        for delay, part in enumerate(stretches.split(HOP, dim=2)):
            sound[:, delay : delay + part.shape[1], : part.shape[2]] += part
        sound = sound.flatten(1)[:, : length + FFT_SIZE - HOP]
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


def from_polar(magnitude: Tensor, phase: Tensor) -> Tensor:
    """As `torch.polar`, which is several times slower on a CPU."""
    return torch.complex(magnitude * phase.cos(), magnitude * phase.sin())


def _filters(features: Tensor) -> Tensor:
    """(time, size) → (2, time, bins): the responses for the pulses and for the noise."""
    hertz, periodicity = bin_frequencies(), features[:, PERIODICITY] @ points_to_bins(PERIODICITY_POINTS)
    full_band = features.shape[1] > FEATURES
    if full_band:
        periodicity *= ((HIGHEST_HARMONIC - hertz) / (HIGHEST_HARMONIC - BANDWIDTH)).clamp(0, 1)
    log_gain, phase = spectrum_of(features).clamp(max=4) @ _to_response(full_band)
    gain = log_gain.exp() * (((HIGHEST_SOUND if full_band else BANDWIDTH + 200) - hertz) / 300).clamp(0, 1)
    # Jitter and change within the window make speech measure less periodic than it sounds; squaring offsets that.
    noisy = (1 - periodicity).clamp(0, 1)
    gains = gain * torch.stack([(1 - noisy.square()).sqrt(), noisy])
    return from_polar(gains, torch.stack([phase + _glottal_phase(), phase]))


@cache
def _to_response(full_band: bool) -> Tensor:
    """(2, points, bins): from a log spectrum to a minimum-phase filter's log gain, and to its phase."""
    with torch.inference_mode(False):
        log_gain = spectrum_to_bins() if full_band else points_to_bins(ENVELOPE_POINTS)
        cepstrum = torch.fft.irfft(log_gain)
        cepstrum[:, 1 : FFT_SIZE // 2] *= 2
        cepstrum[:, FFT_SIZE // 2 + 1 :] = 0
        return torch.stack([log_gain, torch.fft.rfft(cepstrum).imag])


def _glottal_phase() -> Tensor:
    """The phase of a glottal pulse, at each bin.

    The glottis opens slowly before it snaps shut, so part of a pulse comes before its peak, which points down. With
    minimum phase alone, pulses are far sharper than those of speech.
    """
    return math.pi + 4 * torch.atan(bin_frequencies() / GLOTTAL_HERTZ)
