"""How the paper's tokenizer is trained. docs/paper-tokenizer.md gives the reason for each default."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from varstok.settings import Settings
from varstok_recipes.training.config import TrainingConfig
from varstok_recipes.waveform.discriminators import DiscriminatorConfig


class LossConfig(Settings):
    mel_weight: NonNegativeFloat = 45
    log_mel: bool = True
    spectral_weight: NonNegativeFloat = 0
    """Of a loss on spectra at six scales."""
    phone_weight: NonNegativeFloat = 0
    """Of the cross-entropy with which a small network tells each frame's phone from the code vectors."""
    pitch_weight: NonNegativeFloat = 0
    """Of the cross-entropy with which another tells each frame's pitch from them."""
    magnitude_weight: NonNegativeFloat = 0
    """Of the error in the magnitudes that the decoder gives its inverse STFT."""
    perceptual_weight: NonNegativeFloat = 0
    """Of the difference in how the shipped recognizer hears the recording and its round trip."""
    commitment_weight: NonNegativeFloat = 1000
    commitment: Literal["mean_square", "sum_of_norms"] = "mean_square"
    adversarial_weight: NonNegativeFloat = 1
    matching_weight: NonNegativeFloat = 4
    averaging: Literal["paper", "released"] = "paper"
    """The paper averages over discriminators and layers. The code adds layers, and the means of the two families."""


class DecoderConfig(Settings):
    """The second part of training, in which the tokens are fixed and the decoder goes on against the discriminators."""

    time: NonNegativeFloat = 0
    """Its minutes for each minute of the first part. With 0 there is no second part."""
    batch_size: PositiveInt = 4
    chunk_seconds: float = Field(default=1.7, ge=0.2, le=30)
    learning_rate: PositiveFloat = 1e-3


class WaveformTrainingConfig(TrainingConfig):
    kind: Literal["gan"] = "gan"
    batch_size: PositiveInt = 128
    """Chunks in one update, over all processes."""
    micro_batch_size: PositiveInt | Literal["auto"] = "auto"
    """The most chunks that a process holds at once. It accumulates gradients over the rest of its share."""
    chunk_seconds: float = Field(default=3.0, ge=0.2, le=30)
    peak_decibels: tuple[float, float] | None = None
    """Scale each utterance to a random peak between these. Without it, recordings keep their level."""
    gain_decibels: tuple[float, float] | None = None
    """Scale each chunk by a random gain between these."""
    cache_audio: bool = False
    """Decode the corpus once, into the run's folder, at 173 MB an hour. Short updates outrun decoding."""
    token_rate: PositiveFloat | None = None
    """Steer the clustering threshold to hold this many tokens a second, and save the threshold that does."""
    filterbank: bool = False
    """Fix the encoder's first convolutions to a mel filterbank, if its strides and width have room for one."""
    dropout: float = Field(default=0.1, ge=0, lt=1)
    optimizer: Literal["adam", "adamw", "muon"] = "adam"
    orthogonalize_every: PositiveInt = 1
    """On a CPU, Muon finds its preconditioners once in this many steps, and reuses them in between."""
    learning_rate: PositiveFloat = 1e-4
    schedule: Literal["two_stage", "cosine", "linear"] = "two_stage"
    second_stage_share: PositiveFloat = 0.2
    """The share of `learning_rate` that the second half of a two-stage schedule uses."""
    cosine_steps: PositiveInt | None = None
    """Where a cosine schedule would reach zero, if not at the end of training."""
    warmup_steps: NonNegativeInt = 0
    reconstruction_share: float = Field(default=0.0, ge=0, le=1)
    """The first share of training, in which there are no discriminators."""
    discriminator_learning_rate: PositiveFloat | None = None
    """Where it is not `learning_rate`. It follows the same schedule."""
    discriminator_warmup_steps: NonNegativeInt = 0
    """The discriminators learn alone for this long, and the weight of their losses then rises for as long again."""
    discriminated_share: float = Field(default=1.0, gt=0, le=1)
    """The share of each batch that the discriminators see."""
    losses: LossConfig = LossConfig()
    discriminators: DiscriminatorConfig = DiscriminatorConfig()
    decoder: DecoderConfig = DecoderConfig()
