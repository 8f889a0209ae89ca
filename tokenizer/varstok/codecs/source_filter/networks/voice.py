"""The measurements of a voice that go into its speaker embedding, and the voice encoder."""

import math

import torch
from torch import Tensor, nn

from varstok.codecs.source_filter.signal.layout import ENVELOPE, ENVELOPE_POINTS, FEATURES, PERIODICITY, PITCH

# These are tuned, and the trained weights depend on them. Levels are log amplitudes, of speech at SPEECH_LEVEL.
ENVELOPE_FLOOR = -9.5
"""Nothing under this level is heard."""
SPEECH_LOUDNESS = -4.5
"""The level between speech and pauses."""
TYPICAL_ENVELOPE = -4.5
ENVELOPE_SCALE, PITCH_SCALE = 0.7, 4
"""They bring envelopes and mean pitch near unit scale."""
HEADS, HEAD_WIDTH = 8, 24
TYPICAL_MOVEMENT = 0.64
"""How much the phone states' probabilities change from one frame to the next, at a usual speaking rate."""
WIDEST_PACE = 0.4


def activity(features: Tensor) -> Tensor:
    """The (..., 1) voice activity of (..., FEATURES) frames: near 1 in speech and near 0 in pauses."""
    loudness = (torch.logsumexp(2 * features[..., ENVELOPE], dim=-1, keepdim=True) - math.log(ENVELOPE_POINTS)) / 2
    return torch.sigmoid(3 * (loudness - SPEECH_LOUDNESS))


def voicing(features: Tensor) -> Tensor:
    """The (..., 1) voicing of (..., FEATURES) frames: 1 where there is pitch."""
    return (features[..., PERIODICITY][..., :2].amax(dim=-1, keepdim=True) * 2.5).clamp(max=1)


def averages(features: Tensor) -> Tensor:
    """A clip's mean envelope and pitch as one aperiodic frame: (..., time, FEATURES) → (..., 1, FEATURES)."""

    def mean(values: Tensor, weights: Tensor) -> Tensor:
        return (values * weights).sum(dim=-2, keepdim=True) / weights.sum(dim=-2, keepdim=True)

    active = activity(features) + 1e-4
    envelope = mean(features[..., ENVELOPE].clamp(min=ENVELOPE_FLOOR), active)
    pitch = mean(features[..., PITCH], active * (voicing(features) + 1e-4))
    return torch.cat([envelope, torch.zeros_like(features[..., :1, PERIODICITY]), pitch], dim=-1)


def pitch_skew(features: Tensor) -> Tensor:
    """How far a clip's median pitch lies above its mean, as a (1,) tensor. Creak and squeaks pull only the mean."""
    voiced = features[(activity(features) * voicing(features) > 0.5)[:, 0], PITCH]
    return voiced.median(dim=0).values - averages(features)[0, PITCH] if len(voiced) else features.new_zeros(1)


def relative(features: Tensor, average: Tensor) -> Tensor:
    """Features less the voice's averages, at a scale that suits a network. Pitch is 0 where there is none."""
    envelope = (features[..., ENVELOPE].clamp(min=ENVELOPE_FLOOR) - average[..., ENVELOPE]) * ENVELOPE_SCALE
    pitch = (features[..., PITCH] - average[..., PITCH]).clamp(-1.2, 1.2) * voicing(features) * 8
    return torch.cat([envelope, features[..., PERIODICITY] * 2 - 1, pitch], dim=-1)


def pace(phones: Tensor) -> float:
    """The log speaking rate, which is 0 for most people, from (time, phone states) probabilities with silence first."""
    # One typical frame is counted in, for input that has no speech.
    movement = (phones.diff(dim=0).abs().sum() + TYPICAL_MOVEMENT) / ((1 - phones[:, 0]).sum() + 1)
    return float((movement / TYPICAL_MOVEMENT).log().clamp(-WIDEST_PACE, WIDEST_PACE))


def pack_averages(average: Tensor) -> Tensor:
    """The (..., 1, FEATURES) averages as the first ENVELOPE_POINTS + 1 values of a summary, near unit scale."""
    return torch.cat([average[..., 0, ENVELOPE] - TYPICAL_ENVELOPE, average[..., 0, PITCH] * PITCH_SCALE], dim=-1)


def unpack_averages(summary: Tensor) -> tuple[Tensor, Tensor]:
    """The mean envelope and the mean pitch at the head of a voice's (batch, size) summary, each with a time axis."""
    envelope, pitch = summary[:, None, :ENVELOPE_POINTS], summary[:, None, ENVELOPE_POINTS, None]
    return envelope + TYPICAL_ENVELOPE, pitch / PITCH_SCALE


class VoiceEncoder(nn.Module):
    """Multi-head attentive pooling: each head summarises the voice in a kind of sound of its own choosing."""

    def __init__(self, embedding: int) -> None:
        super().__init__()
        self.size = ENVELOPE_POINTS + 1 + embedding
        self.frames = nn.Sequential(nn.Linear(FEATURES, 192), nn.GELU(), nn.Linear(192, HEADS * (HEAD_WIDTH + 1)))
        self.summary = nn.Linear(HEADS * HEAD_WIDTH, embedding)

    def forward(self, features: Tensor) -> Tensor:
        """(batch, time, FEATURES) → the (batch, size) summary: the averages, then what the heads pool."""
        average = averages(features)
        heads = self.frames(relative(features, average)).unflatten(-1, (HEADS, HEAD_WIDTH + 1))
        pooled = (heads[..., :1].softmax(dim=1) * heads[..., 1:]).sum(dim=1)
        return torch.cat([pack_averages(average), self.summary(pooled.flatten(1)).tanh()], dim=-1)
