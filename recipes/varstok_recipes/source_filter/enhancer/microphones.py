"""The frequency responses of poor microphones, applied to features."""

import numpy as np
import torch
from torch import Tensor

from varstok.codecs.source_filter.signal.layout import SPECTRUM_POINTS, point_hertz, spectrum_of, with_spectrum
from varstok_recipes.data.seeds import log_uniform

HERTZ = np.array([max(40, point_hertz(point)) for point in range(SPECTRUM_POINTS)])
HIGH_PASS_HERTZ = (80, 500)
RESONANCE_HERTZ = (300, 9_000)
RESONANCES = 3
RESONANCE_NEPERS, TILT_NEPERS = 0.45, 0.12
"""The deviations of a resonance's height, and of the slope for each octave."""


def microphone_response(random: np.random.Generator) -> Tensor:
    """(SPECTRUM_POINTS,) log gains: a small capsule's loss of bass, a tilt, and its casing's peaks and dips."""
    corner, order = log_uniform(random, *HIGH_PASS_HERTZ), random.integers(1, 4)
    gains = -np.log1p((corner / HERTZ) ** (2 * order)) / 2 + random.normal(0, TILT_NEPERS) * np.log2(HERTZ / 1_000)
    for centre in log_uniform(random, *RESONANCE_HERTZ, size=RESONANCES):
        octaves = np.log2(HERTZ / centre) / random.uniform(0.15, 0.7)
        gains += random.normal(0, RESONANCE_NEPERS) / (1 + octaves**2)
    return torch.from_numpy(gains).float()


def through_microphone(features: Tensor, response: Tensor) -> Tensor:
    """(time, size) features with the response added, at their former level, to which analysis scales any sound."""
    spectrum = spectrum_of(features)
    power = (2 * spectrum).exp().mean(dim=0) * torch.from_numpy(np.gradient(HERTZ)).float()
    return with_spectrum(features, spectrum + response - ((power @ (2 * response).exp()) / power.sum()).log() / 2)
