"""The layout of the speaker embedding, which token files and voices store as one row of float16 values."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from varstok.codecs.source_filter.networks.phone_classes import COEFFICIENTS
from varstok.codecs.source_filter.networks.treble import TREBLE_OFFSETS
from varstok.codecs.source_filter.networks.voice import PITCH_SCALE, TYPICAL_ENVELOPE
from varstok.codecs.source_filter.signal.layout import ENVELOPE_POINTS
from varstok.config import SourceFilterConfig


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
