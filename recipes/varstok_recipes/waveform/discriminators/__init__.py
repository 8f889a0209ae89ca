"""The discriminators that the paper's tokenizer is trained against, and their losses."""

from varstok_recipes.waveform.discriminators.config import DiscriminatorConfig
from varstok_recipes.waveform.discriminators.losses import adversarial_loss, discriminator_loss, matching_loss
from varstok_recipes.waveform.discriminators.networks import Discriminators

__all__ = ["DiscriminatorConfig", "Discriminators", "adversarial_loss", "discriminator_loss", "matching_loss"]
