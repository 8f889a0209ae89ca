"""How a voice's vowels, nasals and hisses differ from the typical voice's.

That is taken out before the encoder and put back after the decoder, so tokens are much the same for every speaker,
and tokens that were made from text take on the prompt's colour.
"""

import math
from functools import cache

import torch
from torch import Tensor, nn

from varstok.codecs.source_filter.networks.voice import ENVELOPE_SCALE
from varstok.codecs.source_filter.signal.layout import ENVELOPE, ENVELOPE_POINTS

COEFFICIENTS = 32
TYPICAL_FRAMES = 4
"""Every group counts as having been heard this long in the typical voice, so a brief sound moves it little."""


class PhoneClasses(nn.Module):
    """Both tables are measured on the corpus before training."""

    members: Tensor
    """(phone states, groups): 1 where a state is in a group. Silence is in none."""
    typical: Tensor
    """(phone states, ENVELOPE_POINTS): each state's mean relative envelope."""

    def __init__(self, phone_states: int, groups: int) -> None:
        super().__init__()
        self.size = groups * COEFFICIENTS
        self.register_buffer("members", torch.zeros(phone_states, groups))
        self.register_buffer("typical", torch.zeros(phone_states, ENVELOPE_POINTS))

    def offsets(self, relative_features: Tensor, phones: Tensor) -> Tensor:
        """(batch, time, FEATURES) and each phone state's probability → (batch, size)."""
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
    """(batch, time, groups) and a (batch, size) colour → (batch, time, ENVELOPE_POINTS) to add to the envelope."""
    return shares @ (offsets.unflatten(1, (-1, COEFFICIENTS)) @ _cosines().to(offsets))


@cache
def _cosines() -> Tensor:
    with torch.inference_mode(False):
        places = (torch.arange(ENVELOPE_POINTS) + 0.5) / ENVELOPE_POINTS
        return nn.functional.normalize(torch.cos(math.pi * torch.arange(COEFFICIENTS)[:, None] * places), dim=1)
