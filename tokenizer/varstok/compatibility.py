"""What serves the files and recipes of earlier releases: the names that they used, and today's for each."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

Value = TypeVar("Value")

FORMER_PARTS = {"restorer": "enhancer", "finisher": "gan_postfilter"}
_FORMER_NETWORKS = FORMER_PARTS | {"pointer": "duration_predictor", "sound_groups": "phone_classes"}
FORMER_WEIGHTS = _FORMER_NETWORKS | {"critics": "discriminators", "probes": "phoneme_heads"}
FORMER_SETTINGS = _FORMER_NETWORKS | {
    "critic_learning_rate": "discriminator_learning_rate",
    "critic_steps": "discriminator_steps",
    "waveform_critic": "waveform_discriminator",
    "impression_weight": "perceptual_weight",
    "taught_layers": "guided_layers",
    "probed_layers": "phoneme_loss_layers",
    "takes": "attempts",
    "voice_copies": "augmented_copies",
}


def current_settings(values: Any) -> Any:
    """Nested settings, from a model folder or a recipe, under today's names."""
    if not isinstance(values, dict):
        return values
    return {FORMER_SETTINGS.get(name, name): current_settings(value) for name, value in values.items()}


def current_weights(weights: Mapping[str, Value]) -> dict[str, Value]:
    """A state dict, from a model folder or a checkpoint, under today's names."""
    return {
        ".".join(FORMER_WEIGHTS.get(part, part) for part in name.split(".")): weight for name, weight in weights.items()
    }


def part_folder(run: Path, part: str) -> Path:
    """Where a part of the source-filter tokenizer trains. A run that began under a former name stays there."""
    former = (run / old for old, new in FORMER_PARTS.items() if new == part)
    return next(filter(Path.is_dir, former), run / part)
