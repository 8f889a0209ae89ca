"""How the source-filter tokenizer is trained."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from varstok.settings import Settings
from varstok_recipes.training.config import TrainingConfig


class EnhancerTrainingConfig(Settings):
    time: PositiveFloat = 0.2
    """Its minutes for each minute that the tokens get."""
    surroundings: str | None = None
    """A folder with recordings in noise/ and impulse responses in rooms/, to add to the made-up ones."""
    clips: PositiveInt = 8000
    batch_size: PositiveInt = 24
    learning_rate: PositiveFloat = 4e-3
    microphone_share: float = Field(default=0.4, ge=0, le=1)
    """The share of degraded clips that also pass through a simulated microphone."""
    embedding_weight: NonNegativeFloat = 2.0
    """Of the error in the speaker embedding's measured parts: its mean envelope and its cepstral offsets."""


class RecognizerTrainingConfig(Settings):
    time: PositiveFloat = 0.4
    """Its minutes for each minute that the tokens get."""
    batch_frames: PositiveInt = 3500
    learning_rate: PositiveFloat = 2e-3


class DecoderTrainingConfig(Settings):
    """The part that adapts a decoder to fixed tokens. It trains only when it is named."""

    learning_rate: PositiveFloat = 7e-4


class GanPostfilterTrainingConfig(Settings):
    time: PositiveFloat = 1.5
    """Its minutes for each minute that the tokens get."""
    clips: PositiveInt = 1600
    batch_size: PositiveInt = 8
    clip_frames: int = Field(default=48, ge=12)
    learning_rate: PositiveFloat = 7e-4
    discriminator_learning_rate: PositiveFloat = 1.2e-3
    discriminator_steps: NonNegativeInt = 60
    """The discriminators learn alone for this long, and the GAN post-filter's rate then rises for as long again."""
    waveform_discriminator: bool = True
    matching_weight: NonNegativeFloat = 0.4
    spectrum_weight: NonNegativeFloat = 2.0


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
    pitch_weight: NonNegativeFloat = 0.5
    phone_weight: NonNegativeFloat = 0.25
    perceptual_weight: NonNegativeFloat = 0.8
    commitment_weight: NonNegativeFloat = 1.0
    enhancer: EnhancerTrainingConfig = EnhancerTrainingConfig()
    recognizer: RecognizerTrainingConfig = RecognizerTrainingConfig()
    decoder: DecoderTrainingConfig = DecoderTrainingConfig()
    gan_postfilter: GanPostfilterTrainingConfig = GanPostfilterTrainingConfig()
