"""The fixed post-filter, which gives back the sharp resonances and quick changes that regression averages away."""

import math
from functools import cache

import torch
from torch import Tensor
from torch.nn import functional

from varstok.codecs.source_filter.signal.layout import (
    ENVELOPE,
    ENVELOPE_POINTS,
    PERIODICITY,
    PITCH,
    SPECTRUM_POINTS,
    point_frequencies,
    spectrum_of,
    with_spectrum,
)
from varstok.config import PostfilterConfig

# Pitch drift correction. Sampled a token at a time, a whole sentence can come out above or below its voice.

FARTHEST_OCTAVES = 5 / 12
"""A squeak or a creak counts as no further than this."""
OPENING_OCTAVES = 1 / 12
"""A sentence falls as it goes, so what has been said so far is above the whole."""
PRIOR_FRAMES = 25.0
"""A tuned prior of no drift, which keeps the first frames from being corrected too hard."""


class DriftCorrection:
    """Takes frames in any number of calls, and removes their mean distance so far from `pitch`."""

    def __init__(self, pitch: float) -> None:
        self._pitch, self._totals = pitch, torch.tensor([[0.0, PRIOR_FRAMES]], dtype=torch.float64)

    def __call__(self, features: Tensor, voiced: Tensor) -> Tensor:
        """(time, size) features, and (time, 1) weights that are 1 where they have pitch."""
        distance = (features[:, PITCH] - self._pitch).clamp(-FARTHEST_OCTAVES, FARTHEST_OCTAVES)
        self._totals = self._totals[-1] + torch.cat([distance * voiced, voiced], dim=1).double().cumsum(0)
        total, frames = self._totals.chunk(2, dim=1)
        corrected = features.clone()
        corrected[:, PITCH] -= (total / frames - OPENING_OCTAVES).float()
        return corrected


# Sharpening the envelope.

# These are tuned, as are the strengths in `PostfilterConfig`.
RIPPLE_REACH = 4
FORMANTS_END = (6_500, 8_500)
FLUTTER_FRAMES = 7
REACH = FLUTTER_FRAMES // 2
"""How many frames to each side an output depends on."""


def postfilter(
    features: Tensor, mean_envelope: Tensor, noise: Tensor, config: PostfilterConfig, full_band: bool = False
) -> Tensor:
    """(time, FEATURES), with (time, ENVELOPE_POINTS) noise of unit variance → the same features, sharpened."""
    envelope = features[:, ENVELOPE]
    neighbours = torch.cat([envelope[:1], envelope[:-1]]) + torch.cat([envelope[1:], envelope[-1:]])
    envelope = envelope + config.transitions * (envelope / 2 - neighbours / 4)
    flutter = functional.avg_pool1d(noise.T, FLUTTER_FRAMES, 1, REACH).T * math.sqrt(FLUTTER_FRAMES)
    detail = config.resonances * (envelope - mean_envelope) + config.voice * mean_envelope + config.flutter * flutter
    share = formant_share(point_frequencies(ENVELOPE_POINTS)) if full_band else 1
    sharpened = envelope + detail @ (ripple(ENVELOPE_POINTS) * share).to(detail)
    sharpened += _log_level(envelope) - _log_level(sharpened)
    return torch.cat([sharpened, features[:, PERIODICITY] ** config.breathiness, features[:, PITCH]], dim=1)


def formant_share(hertz: Tensor) -> Tensor:
    """A weight that is 1 where speech has resonances, falling to 0 where sharpening would only carve steady bands."""
    return ((FORMANTS_END[1] - hertz) / (FORMANTS_END[1] - FORMANTS_END[0])).clamp(0, 1)


def without_steady_bands(features: Tensor, speaking: Tensor) -> Tensor:
    """Smooth the spectrum of full-band features in pauses, and where the treble begins.

    A voice's resonances would otherwise ring on through its pauses. Where the treble begins there would be a notch,
    learned from recordings that browsers sent as Opus.
    """
    spectrum = spectrum_of(features)
    away_from_seam = ((torch.arange(SPECTRUM_POINTS) - ENVELOPE_POINTS + 0.5).abs() / 3 - 1).clamp(0, 1).to(spectrum)
    resonances = spectrum @ ripple(SPECTRUM_POINTS).to(spectrum)
    return with_spectrum(features, spectrum - (1 - speaking * away_from_seam) * resonances)


@cache
def ripple(count: int) -> Tensor:
    """The matrix that takes an envelope's broad shape away, and leaves its resonances and valleys."""
    with torch.inference_mode(False):
        points = torch.arange(count)
        weights = (RIPPLE_REACH + 1 - (points[:, None] - points).abs()).clamp(min=0).float()
        return torch.eye(count) - weights / weights.sum(dim=0)


def _log_level(envelope: Tensor) -> Tensor:
    widths = torch.gradient(point_frequencies(ENVELOPE_POINTS))[0].to(envelope)
    return torch.logsumexp(2 * envelope + widths.log(), dim=1, keepdim=True) / 2
