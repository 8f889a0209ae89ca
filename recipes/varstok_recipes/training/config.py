"""What every training stage is told."""

from collections.abc import Mapping
from typing import Literal

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from varstok.settings import Settings

TOKENS, DECODER = "tokens", "decoder"
"""Parts of any tokenizer's training. The first settles what its IDs mean, and the second leaves that alone."""


class TrainingConfig(Settings):
    """Training ends at the first limit that is reached. Both limits count all runs in the same folder together.

    The learning rate follows `epochs` or `steps` where one is set, and otherwise the clock.
    """

    minutes: PositiveFloat | None = None
    epochs: PositiveFloat | None = None
    steps: PositiveInt | None = None
    seed: NonNegativeInt = 0
    precision: Literal["auto", "32-true", "bf16-mixed"] = "auto"
    accelerator: str = "auto"
    devices: PositiveInt | Literal["auto"] = "auto"
    nodes: PositiveInt = 1
    workers: NonNegativeInt = 0
    capture: bool = True
    """On one GPU, replay the updates of the waveform tokenizer and of the Transformer as CUDA graphs."""
    gradient_clip: PositiveFloat | None = 1.0
    log_every: PositiveInt = 20
    logger: Literal["tensorboard", "wandb"] = "tensorboard"
    """Weights & Biases is written to as well as TensorBoard, which stays in the run's folder."""
    validation_minutes: PositiveFloat = 10.0
    checkpoint_minutes: PositiveFloat = 5.0

    def minutes_by_part(self, shares: Mapping[str, float]) -> dict[str, float | None]:
        """The parts of a stage share its minutes. A limit in steps or epochs holds for each."""
        total = sum(shares.values())
        return {part: self.minutes and self.minutes * share / total for part, share in shares.items()}
