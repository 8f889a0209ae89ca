"""How far decoded features are from the true ones."""

from torch import Tensor
from torch.nn import functional

from varstok.codecs.source_filter.networks.decoder import Decoded
from varstok.codecs.source_filter.networks.voice import ENVELOPE_FLOOR, activity, voicing
from varstok.codecs.source_filter.signal.layout import ENVELOPE, PERIODICITY, PITCH
from varstok_recipes.source_filter.common.config import FeatureTrainingConfig

# These are tuned.
PAUSE_WEIGHT = 0.25
VOICING_WEIGHT = 0.15
PERIODICITY_WEIGHT = 0.3
CLASS_WEIGHT = 0.03


def feature_losses(decoded: Decoded, features: Tensor) -> dict[str, Tensor]:
    """The errors of each kind of feature. Speech counts for more than pauses, and peaks for more than valleys."""
    envelope, voiced = features[..., ENVELOPE].clamp(min=ENVELOPE_FLOOR), voicing(features)
    weight = PAUSE_WEIGHT + (1 - PAUSE_WEIGHT) * activity(features)
    prominence = 0.5 + (envelope - envelope.amax(dim=-1, keepdim=True) + 3).sigmoid()
    error = decoded.envelope - envelope
    wrong_voicing = functional.binary_cross_entropy_with_logits(decoded.voicing_logit, voiced, reduction="none")
    return {
        "envelope": weighted_mean(error.abs(), weight * prominence),
        "change": weighted_mean(error.diff(dim=1).abs(), weight[:, 1:]),
        "pitch": weighted_mean((decoded.pitch - features[..., PITCH]).abs(), weight * (voiced + 0.03)),
        "periodicity": weighted_mean((decoded.periodicity - features[..., PERIODICITY]).abs(), weight * voiced),
        "voicing": weighted_mean(wrong_voicing, weight),
    }


def phone_class_loss(decoded: Decoded, shares: Tensor) -> Tensor:
    """The decoder's error in naming each frame's phone class, by which it chooses the cepstral offsets."""
    return functional.binary_cross_entropy_with_logits(decoded.class_logits, shares.float()) * shares.shape[-1]


def weighted_sum(losses: dict[str, Tensor], settings: FeatureTrainingConfig) -> Tensor:
    return (
        losses["envelope"]
        + settings.change_weight * losses["change"]
        + settings.pitch_weight * losses["pitch"]
        + PERIODICITY_WEIGHT * losses["periodicity"]
        + VOICING_WEIGHT * losses["voicing"]
        + CLASS_WEIGHT * losses["phone_classes"]
        + settings.phone_weight * losses["phones"]
        + settings.perceptual_weight * losses["perceptual"]
    )


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).mean() / (weights.mean() + 1e-6)
