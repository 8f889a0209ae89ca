"""Cepstral offsets for each phone class: how a voice's vowels, nasals and fricatives differ from the typical voice's.

They are taken out before the encoder and put back after the decoder. So tokens are much the same for every speaker,
and tokens that were made from text take on the prompt's timbre.
"""

import math
from functools import cache

import torch
from torch import Tensor, nn

from varstok.codecs.source_filter.networks.voice import ENVELOPE_SCALE
from varstok.codecs.source_filter.signal.layout import ENVELOPE, ENVELOPE_POINTS

COEFFICIENTS = 32
"""The cepstral coefficients kept for each class: half of the envelope's points."""
TYPICAL_FRAMES = 4
"""Every class counts as having been heard this long in the typical voice, so a brief sound moves it little."""


class PhoneClasses(nn.Module):
    """The classes of phone states, and their typical envelopes. Both are measured on the corpus before training."""

    members: Tensor
    """(phone states, classes): 1 where a state is in a class. Silence is in none."""
    typical: Tensor
    """(phone states, ENVELOPE_POINTS): each state's mean relative envelope."""

    def __init__(self, phone_states: int, classes: int) -> None:
        super().__init__()
        self.size = classes * COEFFICIENTS
        self.register_buffer("members", torch.zeros(phone_states, classes))
        self.register_buffer("typical", torch.zeros(phone_states, ENVELOPE_POINTS))

    def offsets(self, relative_features: Tensor, phones: Tensor) -> Tensor:
        """(batch, time, FEATURES) and each phone state's probability → the (batch, size) cepstral offsets."""
        shares = (phones @ self.members).mT
        excess = shares @ relative_features[..., ENVELOPE] - shares @ phones @ self.typical
        mean = excess / (shares.sum(dim=-1, keepdim=True) + TYPICAL_FRAMES) / ENVELOPE_SCALE
        return (mean @ _cosines().to(mean).T).flatten(1).float()

    def remove_offsets(self, relative_features: Tensor, phones: Tensor, offsets: Tensor) -> Tensor:
        """The same features, as the typical voice would have made them."""
        neutral = relative_features.clone()
        neutral[..., ENVELOPE] -= ENVELOPE_SCALE * frame_offsets(phones @ self.members, offsets)
        return neutral


def frame_offsets(shares: Tensor, offsets: Tensor) -> Tensor:
    """What to add to each frame's envelope, from its (batch, time, classes) shares and the (batch, size) offsets."""
    return shares @ (offsets.unflatten(1, (-1, COEFFICIENTS)) @ _cosines().to(offsets))


@cache
def _cosines() -> Tensor:
    with torch.inference_mode(False):
        places = (torch.arange(ENVELOPE_POINTS) + 0.5) / ENVELOPE_POINTS
        return nn.functional.normalize(torch.cos(math.pi * torch.arange(COEFFICIENTS)[:, None] * places), dim=1)
