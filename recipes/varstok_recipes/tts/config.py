"""How the Transformer is trained."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from varstok_recipes.training.config import TrainingConfig
from varstok_recipes.training.optimizers import Decay

WITHOUT_PHONEMES = {
    "duration_predictor": None,
    "aids": {"joined": False, "guided_layers": [], "phoneme_loss_layers": [], "attempts": 1},
}
"""The settings of `tts` that go with subwords, whatever the recipe that is built on."""


class TtsTrainingConfig(TrainingConfig):
    batch_tokens: PositiveInt = 24_000
    """Positions in one update, over all processes, padding included."""
    micro_batch_tokens: PositiveInt | Literal["auto"] = "auto"
    """The most positions that a process holds at once. It accumulates gradients over the rest of its share."""
    row_tokens: int = Field(default=1536, ge=32)
    """The longest sequence. A model with a duration predictor packs rows to it; one without skips longer utterances."""
    augmented_copies: PositiveInt = 1
    """A model that needs an alignment learns from this many copies, in voices and tempos that `seed` draws.

    Fewer are made if the budget would end before it reached them all.
    """
    prompted_share: float = Field(default=0.6, ge=0, le=1)
    """How many rows of a model with `aids.joined` begin with a prompt."""
    short_first_steps: NonNegativeInt = 0
    """Over these steps, the rows of a model with no duration predictor grow from the shortest to all."""
    swapped_share: float = Field(default=0.0, ge=0, le=0.5)
    """How many of the tokens that it reads are others of the row, so that a slip does not make it lose its place."""
    optimizer: Literal["adamw", "muon"] = "adamw"
    orthogonalize_every: PositiveInt = 1
    """On a CPU, Muon finds its preconditioners once in this many steps, and reuses them in between."""
    learning_rate: PositiveFloat = 1e-3
    fine_tuning_rate: PositiveFloat = 1e-4
    """Takes the place of `learning_rate` when training starts from another model."""
    new_language_rate: PositiveFloat = 5e-4
    """Takes its place when that model speaks another language."""
    fine_tuning_epochs: PositiveFloat | None = None
    """Ends such training early where minutes are its only limit, since a small corpus is soon learned by heart."""
    decay: Decay = "cosine"
    warmup_steps: NonNegativeInt = 2000
    weight_decay: NonNegativeFloat = 0.01
    subwords: PositiveInt = 1000
    """The size of the sentencepiece vocabulary, where that is the front end."""
    compile: bool = False
    """On GPUs, compile the Transformer's blocks. That needs a C compiler, and some seconds at the start."""
    half_precision_weights: bool = False
    whisper: str | None = "base"
    """The Whisper model by which the word error rate of a held-out text is logged, where it is installed."""
