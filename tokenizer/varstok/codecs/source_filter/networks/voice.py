"""Who is speaking: averages of the features, and a learned summary."""

import math

import torch
from torch import Tensor, nn

from varstok.codecs.source_filter.signal.layout import ENVELOPE, ENVELOPE_POINTS, FEATURES, PERIODICITY, PITCH

ENVELOPE_FLOOR = -9.5
ENVELOPE_SCALE = 0.7
SPEECH_LOUDNESS = -4.5
TYPICAL_ENVELOPE = -4.5
HEADS, HEAD_WIDTH = 8, 24
PITCH_SCALE = 4
TYPICAL_MOVEMENT = 0.64
WIDEST_PACE = 0.4


def activity(features: Tensor) -> Tensor:
    """(..., FEATURES) → (..., 1): near 1 in speech and near 0 in pauses."""
    loudness = (torch.logsumexp(2 * features[..., ENVELOPE], dim=-1, keepdim=True) - math.log(ENVELOPE_POINTS)) / 2
    return torch.sigmoid(3 * (loudness - SPEECH_LOUDNESS))


def voicing(features: Tensor) -> Tensor:
    """(..., FEATURES) → (..., 1): 1 where there is pitch."""
    return (features[..., PERIODICITY][..., :2].amax(dim=-1, keepdim=True) * 2.5).clamp(max=1)


def averages(features: Tensor) -> Tensor:
    """(..., time, FEATURES) → (..., 1, FEATURES): the mean envelope of speech and its mean pitch, 0 elsewhere."""

    def mean(values: Tensor, weights: Tensor) -> Tensor:
        return (values * weights).sum(dim=-2, keepdim=True) / weights.sum(dim=-2, keepdim=True)

    active = activity(features) + 1e-4
    envelope = mean(features[..., ENVELOPE].clamp(min=ENVELOPE_FLOOR), active)
    pitch = mean(features[..., PITCH], active * (voicing(features) + 1e-4))
    return torch.cat([envelope, torch.zeros_like(features[..., :1, PERIODICITY]), pitch], dim=-1)


def pitch_skew(features: Tensor) -> Tensor:
    """(time, FEATURES) → (1,): how far the median pitch lies above the mean. Creak and squeaks pull only the mean."""
    voiced = features[(activity(features) * voicing(features) > 0.5)[:, 0], PITCH]
    return voiced.median(dim=0).values - averages(features)[0, PITCH] if len(voiced) else features.new_zeros(1)


def relative(features: Tensor, average: Tensor) -> Tensor:
    """Features less the voice's averages, at a scale that suits a network. Pitch is 0 where there is none."""
    envelope = (features[..., ENVELOPE].clamp(min=ENVELOPE_FLOOR) - average[..., ENVELOPE]) * ENVELOPE_SCALE
    pitch = (features[..., PITCH] - average[..., PITCH]).clamp(-1.2, 1.2) * voicing(features) * 8
    return torch.cat([envelope, features[..., PERIODICITY] * 2 - 1, pitch], dim=-1)


def pace(phones: Tensor) -> float:
    """(time, phone states) probabilities, silence first → the log of how fast they change, with 0 for most people."""
    # One typical frame is counted in, for input that has no speech.
    movement = (phones.diff(dim=0).abs().sum() + TYPICAL_MOVEMENT) / ((1 - phones[:, 0]).sum() + 1)
    return float((movement / TYPICAL_MOVEMENT).log().clamp(-WIDEST_PACE, WIDEST_PACE))


def pack_averages(average: Tensor) -> Tensor:
    """(..., 1, FEATURES) → (..., ENVELOPE_POINTS + 1), near unit scale."""
    return torch.cat([average[..., 0, ENVELOPE] - TYPICAL_ENVELOPE, average[..., 0, PITCH] * PITCH_SCALE], dim=-1)


def unpack_averages(voice: Tensor) -> tuple[Tensor, Tensor]:
    """The mean envelope and the mean pitch at the head of a (batch, size) speaker embedding, each with a time axis."""
    return voice[:, None, :ENVELOPE_POINTS] + TYPICAL_ENVELOPE, voice[:, None, ENVELOPE_POINTS, None] / PITCH_SCALE


class VoiceEncoder(nn.Module):
    """Each attention head summarises the voice in a kind of sound of its own choosing."""

    def __init__(self, embedding: int) -> None:
        super().__init__()
        self.size = ENVELOPE_POINTS + 1 + embedding
        self.frames = nn.Sequential(nn.Linear(FEATURES, 192), nn.GELU(), nn.Linear(192, HEADS * (HEAD_WIDTH + 1)))
        self.summary = nn.Linear(HEADS * HEAD_WIDTH, embedding)

    def forward(self, features: Tensor) -> Tensor:
        """(batch, time, FEATURES) → (batch, size): the averages, then the embedding."""
        average = averages(features)
        heads = self.frames(relative(features, average)).unflatten(-1, (HEADS, HEAD_WIDTH + 1))
        pooled = (heads[..., :1].softmax(dim=1) * heads[..., 1:]).sum(dim=1)
        return torch.cat([pack_averages(average), self.summary(pooled.flatten(1)).tanh()], dim=-1)
