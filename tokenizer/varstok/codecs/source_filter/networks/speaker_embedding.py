"""The speaker embedding: its cepstral offsets, and its layout as one row of float16 values in token files."""

import math
from functools import cache
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn

from varstok.codecs.source_filter.networks.treble import TREBLE_OFFSETS
from varstok.codecs.source_filter.networks.voice import ENVELOPE_SCALE, PITCH_SCALE, TYPICAL_ENVELOPE
from varstok.codecs.source_filter.signal.layout import ENVELOPE, ENVELOPE_POINTS
from varstok.config import SourceFilterConfig

# Cepstral offsets for each phone class: how a voice's vowels, nasals and fricatives differ from the typical voice's.
#
# They are taken out before the encoder and put back after the decoder. So tokens are much the same for every speaker,
# and tokens that were made from text take on the prompt's timbre.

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
        return (mean @ cosines().to(mean).T).flatten(1).float()

    def remove_offsets(self, relative_features: Tensor, phones: Tensor, offsets: Tensor) -> Tensor:
        """The same features, as the typical voice would have made them."""
        neutral = relative_features.clone()
        neutral[..., ENVELOPE] -= ENVELOPE_SCALE * frame_offsets(phones @ self.members, offsets)
        return neutral


def frame_offsets(shares: Tensor, offsets: Tensor) -> Tensor:
    """What to add to each frame's envelope, from its (batch, time, classes) shares and the (batch, size) offsets."""
    return shares @ (offsets.unflatten(1, (-1, COEFFICIENTS)) @ cosines().to(offsets))


@cache
def cosines(count: int = COEFFICIENTS) -> Tensor:
    """The (count, ENVELOPE_POINTS) transform from an envelope to its cepstrum."""
    with torch.inference_mode(False):
        places = (torch.arange(ENVELOPE_POINTS) + 0.5) / ENVELOPE_POINTS
        return nn.functional.normalize(torch.cos(math.pi * torch.arange(count)[:, None] * places), dim=1)


# The layout.


class SpeakerEmbedding(NamedTuple):
    """The parts of a speaker embedding, each 1-D, in the order in which they are stored."""

    envelope: Tensor
    """The mean log spectral envelope of the speech, less `TYPICAL_ENVELOPE`."""
    pitch: Tensor
    """The mean pitch in octaves, times `PITCH_SCALE`."""
    learned: Tensor
    """What the voice encoder's attention heads pool."""
    cepstral_offsets: Tensor
    """How the envelope of each phone class differs from the typical voice's."""
    treble_offsets: Tensor
    """How the treble differs from what the envelope predicts. It is empty without `full_band`."""
    pitch_skew: Tensor
    """The median pitch less the mean, in octaves. It is empty without `full_band`."""
    pace: Tensor
    """The log of the speaking rate, which is 0 for most people."""
    log_gain: Tensor
    """The log of the recording's level, relative to the level at which it was analysed."""

    @classmethod
    def unpack(cls, voice: Tensor, config: SourceFilterConfig) -> Self:
        return cls(*voice.split(part_sizes(config)))

    def pack(self) -> Tensor:
        return torch.cat(self)

    @property
    def summary(self) -> Tensor:
        """The voice encoder's output, on which the decoder is conditioned."""
        return torch.cat([self.envelope, self.pitch, self.learned])

    @property
    def mean_envelope(self) -> Tensor:
        return self.envelope + TYPICAL_ENVELOPE

    @property
    def mean_pitch(self) -> Tensor:
        return self.pitch / PITCH_SCALE

    def at_median_pitch(self) -> Self:
        """The same voice, with its mean pitch moved to its median."""
        if not len(self.pitch_skew):
            return self
        pitch = self.pitch + PITCH_SCALE * self.pitch_skew
        return self._replace(pitch=pitch, pitch_skew=torch.zeros_like(self.pitch_skew))


def part_sizes(config: SourceFilterConfig) -> list[int]:
    """The length of each part of a `SpeakerEmbedding`."""
    full_band = [TREBLE_OFFSETS, 1] if config.full_band else [0, 0]
    return [ENVELOPE_POINTS, 1, config.voice_embedding, config.phone_classes * COEFFICIENTS, *full_band, 1, 1]
