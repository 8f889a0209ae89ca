"""The decoder: from code vectors and a speaker embedding to the synthesizer's features."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.convnext import ConvNext
from varstok.codecs.source_filter.networks.speaker_embedding import frame_offsets
from varstok.codecs.source_filter.networks.voice import unpack_averages
from varstok.codecs.source_filter.signal.layout import ENVELOPE, FEATURES, PERIODICITY, PITCH
from varstok.config import SourceFilterConfig

CONDITION_WIDTH = 96
VOICING_SHARPNESS = 3.0
"""Tuned. It pushes an unsure frame to be either voiced or not."""


class Decoded(NamedTuple):
    """The decoder's predictions, each of shape (batch, time, size)."""

    envelope: Tensor
    periodicity: Tensor
    """The periodicity that the frame has if it is voiced."""
    pitch: Tensor
    voicing_logit: Tensor
    class_logits: Tensor
    """Which phone classes the frame belongs to, and so which cepstral offsets it gets."""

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
        self.class_head = nn.Linear(width, config.phone_classes)
        nn.init.constant_(self.class_head.bias, -math.log(config.phone_classes))

    def forward(self, frames: Tensor, summary: Tensor, offsets: Tensor) -> Decoded:
        """Decode (batch, time, dimensions) code vectors with each voice's summary and cepstral offsets."""
        summary, offsets = summary.float(), offsets.float()
        # The factors here and on pitch bring the network's inputs and outputs near unit scale.
        hidden = self.body(functional.gelu(self.lift(4 * frames)), self.voice(summary))
        with torch.autocast(hidden.device.type, enabled=False):
            out, class_logits = self.head(hidden.float()), self.class_head(hidden.float())
            envelope = out[..., ENVELOPE] + frame_offsets(class_logits.sigmoid(), offsets)
        mean_envelope, mean_pitch = unpack_averages(summary)
        return Decoded(
            mean_envelope + envelope,
            out[..., PERIODICITY].sigmoid(),
            mean_pitch + out[..., PITCH] / 8,
            out[..., FEATURES:],
            class_logits,
        )
