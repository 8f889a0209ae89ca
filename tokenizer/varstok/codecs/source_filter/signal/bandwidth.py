"""Finding where a recording's band ends. What lies above that is unknown, not silent."""

import math

import torch
from torch import Tensor

from varstok.codecs.source_filter.signal.layout import SPECTRUM_POINTS, spectrum_of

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
