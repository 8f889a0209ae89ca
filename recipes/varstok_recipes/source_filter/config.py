"""How the source-filter tokenizer is trained."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from varstok_recipes.training.config import TrainingConfig


class FeatureTrainingConfig(TrainingConfig):
    kind: Literal["features"] = "features"
    batch_size: PositiveInt = 24
    clip_frames: int = Field(default=128, ge=16)
    hinted_share: float = Field(default=0.4, ge=0, le=1)
    """How often the encoder is told the aligned phones, as it is when the TTS corpus is tokenized."""
    learning_rate: PositiveFloat = 3e-3
    warmup_steps: PositiveInt = 40
    weight_decay: NonNegativeFloat = 0.03
    token_rate: PositiveFloat = 39.0
    """The clustering threshold is steered to hold this many tokens a second."""
    change_weight: NonNegativeFloat = 1.0
    pitch_weight: NonNegativeFloat = 0.7
    phone_weight: NonNegativeFloat = 0.22
    commitment_weight: NonNegativeFloat = 1.0
