"""Data augmentation on features, which gives more voices and more tempos than the corpus has."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from varstok.codecs.source_filter.signal.layout import (
    BANDWIDTH,
    ENVELOPE,
    ENVELOPE_POINTS,
    PITCH,
    TREBLE,
    interpolation,
    point_frequencies,
)

# These are tuned.
UNCHANGED_SHARE = 0.25
FORMANT_OCTAVES = 0.16
PITCH_OCTAVES = 0.1
EQUALIZER_NEPERS = 0.22


@dataclass(frozen=True)
class VoiceChange:
    """Vocal tract length perturbation (Jaitly and Hinton, 2013), with another pitch and a random equalizer."""

    warp: Tensor
    equalizer: Tensor
    octaves: float

    @classmethod
    def draw(cls, random: np.random.Generator) -> "VoiceChange":
        strength = float(random.random() > UNCHANGED_SHARE)
        formants = strength * random.uniform(-FORMANT_OCTAVES, FORMANT_OCTAVES)
        hertz = point_frequencies(ENVELOPE_POINTS)
        # The band's edge stays where it is.
        warp = interpolation(hertz * 2 ** (-formants * (1 - (hertz / BANDWIDTH) ** 3)), ENVELOPE_POINTS)
        orders = torch.arange(1, 9)[:, None]
        ripples = torch.cos(math.pi * orders * torch.linspace(0, 1, ENVELOPE_POINTS)) / orders.sqrt()
        equalizer = torch.tensor(random.normal(0, strength * EQUALIZER_NEPERS, 8), dtype=torch.float32) @ ripples
        equalizer -= equalizer[5:20].mean()
        return cls(warp, equalizer, formants + strength * random.uniform(-PITCH_OCTAVES, PITCH_OCTAVES))

    def __call__(self, features: Tensor) -> Tensor:
        changed = features.clone()
        changed[..., ENVELOPE] = features[..., ENVELOPE] @ self.warp + self.equalizer
        changed[..., TREBLE] += self.equalizer[-1]
        changed[..., PITCH] += self.octaves
        return changed


def at_tempo(frames: Tensor, tempo: float) -> Tensor:
    """Drop or repeat frames. Interpolating would blur them."""
    return frames[(torch.arange(max(1, round(len(frames) / tempo))) * tempo).long().clamp(max=len(frames) - 1)]
