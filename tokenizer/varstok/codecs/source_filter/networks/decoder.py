"""Code vectors and a voice to the synthesizer's features."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.convnext import ConvNext
from varstok.codecs.source_filter.networks.phone_classes import frame_offsets
from varstok.codecs.source_filter.networks.voice import unpack_averages
from varstok.codecs.source_filter.signal.layout import ENVELOPE, FEATURES, PERIODICITY, PITCH
from varstok.config import SourceFilterConfig

CONDITION_WIDTH = 96
VOICING_SHARPNESS = 3.0


class Decoded(NamedTuple):
    """Each is (batch, time, size)."""

    envelope: Tensor
    periodicity: Tensor
    """What it is if the frame is voiced."""
    pitch: Tensor
    voicing_logit: Tensor
    group_logits: Tensor

    @property
    def features(self) -> Tensor:
        periodicity = self.periodicity * torch.sigmoid(VOICING_SHARPNESS * self.voicing_logit)
        return torch.cat([self.envelope, periodicity, self.pitch], dim=-1)


class Decoder(nn.Module):
    def __init__(self, config: SourceFilterConfig, dimensions: int, summary_size: int) -> None:
        super().__init__()
        width = config.decoder_width
        self.lift = nn.Linear(dimensions, width)
        self.voice = nn.Sequential(nn.Linear(summary_size, CONDITION_WIDTH), nn.GELU())
        body = ConvNext(width, width, config.decoder_layers, condition=CONDITION_WIDTH)
        self.body: nn.Module = body
        self.reach = body.reach
        self.head = nn.Linear(width, FEATURES + 1)
        self.group_head = nn.Linear(width, config.phone_classes)
        nn.init.constant_(self.group_head.bias, -math.log(config.phone_classes))
        self._summary_size = summary_size

    def forward(self, frames: Tensor, voice: Tensor) -> Decoded:
        """From (batch, time, dimensions) code vectors and a (batch, size) voice: its summary, then its colour."""
        summary, offsets = voice.float().tensor_split([self._summary_size], dim=1)
        hidden = self.body(functional.gelu(self.lift(4 * frames)), self.voice(summary))
        with torch.autocast(hidden.device.type, enabled=False):
            out, group_logits = self.head(hidden.float()), self.group_head(hidden.float())
            envelope = out[..., ENVELOPE] + frame_offsets(group_logits.sigmoid(), offsets)
        mean_envelope, mean_pitch = unpack_averages(summary)
        return Decoded(
            mean_envelope + envelope,
            out[..., PERIODICITY].sigmoid(),
            mean_pitch + out[..., PITCH] / 8,
            out[..., FEATURES:],
            group_logits,
        )
