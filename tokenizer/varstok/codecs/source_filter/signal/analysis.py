"""Speech to source-filter features. The envelope follows CheapTrick (Morise, 2015)."""

import math
from functools import cache

import torch
from torch import Tensor

from varstok.codecs.source_filter.signal.layout import (
    BANDWIDTH,
    ENVELOPE_POINTS,
    FFT_SIZE,
    HOP,
    PERIODICITY_POINTS,
    REFERENCE_PITCH,
    SAMPLE_RATE,
    SPECTRUM_POINTS,
    TREBLE_POINTS,
    frames_around_centres,
    points_to_bins,
    spectrum_of,
    spectrum_to_bins,
)
from varstok.codecs.source_filter.signal.pitch import track_pitch

# Finding where a recording's band ends. What lies above that is unknown, not silent.

NARROWEST = 40
"""The point near 2.7 kHz."""
# These are tuned. The band ends where the level falls by CLIFF_NEPERS within CLIFF_POINTS, or under DEAD_LEVEL.
CLIFF_POINTS, CLIFF_NEPERS = 4, 2.6
DEAD_LEVEL = -9.0
SHOULDER_NEPERS = 0.4


def known_points(features: Tensor) -> int:
    """How many points of the spectrum lie below the cliff that a sample rate, a codec or a telephone has left."""
    level = (torch.logsumexp(2 * spectrum_of(features), dim=0) - math.log(len(features))) / 2
    highest_from_here = level.flip(0).cummax(0).values.flip(0)
    for point in range(NARROWEST, SPECTRUM_POINTS):
        if highest_from_here[point] < max(DEAD_LEVEL, float(level[point - CLIFF_POINTS]) - CLIFF_NEPERS):
            plateau = level[point - 2 * CLIFF_POINTS + 1 : point - CLIFF_POINTS + 2].median()
            return int((level[:point] >= plateau - SHOULDER_NEPERS).nonzero()[-1])
    return SPECTRUM_POINTS


# The analysis.

# The trained weights depend on these. Periods are in samples.
SPEECH_LEVEL = 0.06
"""The RMS to which speech is scaled before it is analysed."""
POWER_FLOOR = 1e-9
UNVOICED_PERIOD = 140.0
LONGEST_HALF_PERIOD = 224
BINS = BANDWIDTH * FFT_SIZE // SAMPLE_RATE + 1
TREBLE_BINS = 11_300 * FFT_SIZE // SAMPLE_RATE
"""Resamplers fade out what lies higher."""
MARGIN = 32
"""The bins beyond each end that smoothing may reach."""
QUEFRENCIES = 200
BLOCK = 128
"""The frames that are analysed at once, which bounds memory."""
TREBLE_BIAS = 0.1
"""The envelope averages logs, and so reads noise this much lower than a mean of power does."""


def speech_level(waveform: Tensor) -> float:
    """The RMS of the frames within 25 dB of the loud ones."""
    power = frames_around_centres(waveform, HOP, HOP).var(dim=1)
    loud = power.kthvalue(math.ceil(0.95 * len(power))).values
    return max(float(power[power >= loud / 300].mean().sqrt()), 1e-7)


def analyse_at_speech_level(waveform: Tensor) -> Tensor:
    return analyse(waveform * SPEECH_LEVEL / speech_level(waveform))


def analyse(waveform: Tensor) -> Tensor:
    """The (time, FEATURES + TREBLE_POINTS) features of (samples,) at SPEECH_LEVEL."""
    octaves, voiced = track_pitch(waveform)
    period = torch.where(voiced, SAMPLE_RATE / REFERENCE_PITCH * 2**-octaves, UNVOICED_PERIOD)[:, None]
    frames = frames_around_centres(waveform, FFT_SIZE + 2 * LONGEST_HALF_PERIOD, HOP)
    envelope = torch.empty(len(frames), ENVELOPE_POINTS)
    periodicity = torch.zeros(len(frames), PERIODICITY_POINTS)
    treble = torch.empty(len(frames), TREBLE_POINTS)
    for block in torch.arange(len(frames)).split(BLOCK):
        window = _three_period_window(period[block])
        centred = frames[block, LONGEST_HALF_PERIOD:-LONGEST_HALF_PERIOD]
        power = _power(_spectrum(centred, window))
        treble[block] = _treble(power)
        envelope[block] = _envelope(power[:, : BINS + MARGIN], period[block])
        if len(pitched := block[voiced[block]]):
            periodicity[pitched] = _periodicity(frames[pitched], window[voiced[block]], period[pitched])
    return torch.cat([envelope, periodicity, octaves[:, None], treble], dim=1)


def _three_period_window(period: Tensor) -> Tensor:
    time = torch.arange(FFT_SIZE) - FFT_SIZE // 2
    window = 1 + torch.cos(math.pi * (time / (1.5 * period).clamp(max=FFT_SIZE / 2)).clamp(-1, 1))
    return window / window.norm(dim=1, keepdim=True)


def _spectrum(frames: Tensor, window: Tensor) -> Tensor:
    windowed = frames * window
    windowed -= window * (windowed.sum(1, keepdim=True) / window.sum(1, keepdim=True))
    return torch.fft.rfft(windowed)


def _power(spectrum: Tensor) -> Tensor:
    return spectrum.real.square() + spectrum.imag.square()


def _treble(power: Tensor) -> Tensor:
    bands = spectrum_to_bins()[ENVELOPE_POINTS:, :TREBLE_BINS]
    return 0.5 * torch.log(power[:, :TREBLE_BINS] @ bands.T / bands.sum(dim=1) + POWER_FLOOR) - TREBLE_BIAS


def _envelope(power: Tensor, period: Tensor) -> Tensor:
    spacing = FFT_SIZE / period
    mirrored = (spacing - torch.arange(MARGIN)).round().long()
    power[:, :MARGIN] += power.gather(1, mirrored.clamp(min=0)) * (mirrored > 0)
    log_amplitude = 0.5 * torch.log(_moving_average(power, spacing * 2 / 3) + POWER_FLOOR)
    to_cepstrum, to_points = _cosine_transforms()
    angle = math.pi * (torch.arange(QUEFRENCIES) + 1e-6) * spacing / (2 * BINS - 2)
    lifter = torch.sin(angle) / angle * (1.3 - 0.3 * torch.cos(2 * angle))
    return (log_amplitude @ to_cepstrum * lifter) @ to_points


def _moving_average(power: Tensor, width: Tensor) -> Tensor:
    """(time, BINS + MARGIN) → (time, BINS), each frame averaged over its own fractional number of bins."""
    # Single precision would lose the quiet bands beside the loud ones.
    total = torch.cat([power[:, 1 : MARGIN + 1].flip(1), power], dim=1).double().cumsum(1).unfold(1, BINS, 1)
    rows = torch.arange(len(power))

    def total_up_to(offset: Tensor) -> Tensor:
        place = offset.double() + MARGIN - 0.5
        whole = place[:, 0].long()
        return torch.lerp(total[rows, whole], total[rows, whole + 1], place.frac())

    return (total_up_to(width / 2) - total_up_to(-width / 2)).float().clamp(min=0) / width


@cache
def _cosine_transforms() -> tuple[Tensor, Tensor]:
    cosines = torch.cos(math.pi * torch.arange(QUEFRENCIES)[:, None] * torch.linspace(0, 1, BINS))
    return torch.linalg.pinv(cosines), cosines @ torch.linalg.pinv(points_to_bins(ENVELOPE_POINTS)[:, :BINS])


def _periodicity(frames: Tensor, window: Tensor, period: Tensor) -> Tensor:
    """The coherence in each band of two windows that lie one period apart."""
    half = (period[:, 0] / 2).round().long().clamp(max=LONGEST_HALF_PERIOD)
    shifted = frames.unfold(1, FFT_SIZE, 1)
    rows = torch.arange(len(frames))
    early = _spectrum(shifted[rows, LONGEST_HALF_PERIOD - half], window)
    late = _spectrum(shifted[rows, LONGEST_HALF_PERIOD + half], window)
    early, late = early[:, :BINS], late[:, :BINS]
    bands = points_to_bins(PERIODICITY_POINTS)[:, :BINS].T
    cross = early * late.conj()
    shared = torch.hypot(cross.real @ bands, cross.imag @ bands)
    return (shared / ((_power(early) @ bands) * (_power(late) @ bands) + 1e-20).sqrt()).clamp(0, 1)
