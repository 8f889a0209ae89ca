"""The speech enhancer. It takes noise, reverberation and a telephone's filter out of features."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.convnext import ConvNext
from varstok.codecs.source_filter.networks.voice import TYPICAL_ENVELOPE
from varstok.codecs.source_filter.signal.layout import (
    PERIODICITY,
    PERIODICITY_POINTS,
    PITCH,
    SPECTRUM_POINTS,
    spectrum_of,
)
from varstok.config import NetworkSize

QUANTILES = (0.08, 0.5, 0.92)
"""Where a recording's noise floor, middle and peak are read. They are tuned."""
CONDITION_WIDTH = 64
SCENE_SIZE = (len(QUANTILES) + 1) * SPECTRUM_POINTS + PERIODICITY_POINTS


def describe_scene(features: Tensor, known: int) -> Tensor:
    """A recording's (SCENE_SIZE,) summary: its floor, middle and peak at each point, its band, and its periodicity."""
    ranks = [int(share * len(features)) for share in QUANTILES]
    floor, middle, peak = spectrum_of(features).sort(dim=0).values[ranks] - TYPICAL_ENVELOPE
    unknown = torch.arange(SPECTRUM_POINTS, device=features.device) >= known
    return torch.cat([floor, middle, peak, unknown.to(features), 8 * features[:, PERIODICITY].mean(dim=0)]) / 2


class Enhancer(nn.Module):
    """Predicts a change to each frame, and a second one that applies only near the noise floor. Both start at zero."""

    def __init__(self, size: NetworkSize) -> None:
        super().__init__()
        self.scene = nn.Sequential(nn.Linear(SCENE_SIZE, CONDITION_WIDTH), nn.GELU())
        inputs = 2 * SPECTRUM_POINTS + PERIODICITY_POINTS + 1
        self.body = ConvNext(inputs, size.width, size.layers, kernel=9, condition=CONDITION_WIDTH)
        self.head = nn.Linear(size.width + CONDITION_WIDTH, 2 * SPECTRUM_POINTS + PERIODICITY_POINTS)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def forward(self, features: Tensor, scene: Tensor) -> Tensor:
        """(batch, time, size) features with their treble, and a (batch, SCENE_SIZE) scene → the enhanced features."""
        spectrum, periodicity, pitch = spectrum_of(features), features[..., PERIODICITY], features[..., PITCH]
        level = spectrum - TYPICAL_ENVELOPE
        at_floor = torch.sigmoid(2 * (2 * scene[:, None, :SPECTRUM_POINTS] + 0.8 - level))
        condition = self.scene(scene)
        hidden = self.body(torch.cat([level / 2, 2 * at_floor - 1, 2 * periodicity - 1, pitch], dim=-1), condition)
        out = self.head(torch.cat([hidden, condition[:, None].expand(-1, hidden.shape[1], -1)], dim=-1)).float()
        everywhere, at_the_floor, periodic = out.split(SPECTRUM_POINTS, dim=-1)
        envelope, treble = (spectrum + everywhere + at_the_floor * at_floor).tensor_split([PERIODICITY.start], dim=-1)
        periodicity = periodicity + periodic / 4
        periodicity = periodicity if self.training else functional.hardtanh(periodicity, 0, 1)
        return torch.cat([envelope, periodicity, pitch, treble], dim=-1)
