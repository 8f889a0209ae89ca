"""Pitch drift correction. Sampled a token at a time, a whole sentence can come out above or below its voice."""

import torch
from torch import Tensor

from varstok.codecs.source_filter.signal.layout import PITCH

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
