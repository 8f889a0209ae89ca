"""The paper's TTS loss: the next token's cross-entropy.

Positions with nothing to learn are masked, and not cut out, so that no shape depends on the data.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from varstok_tts.models.valle import Valle

IGNORED = -100
LENGTH_STEP = 16
"""Few distinct shapes keep the kernels' caches warm, and let utterances of nearly one length trade places."""
BUCKET_STEP = 32
"""Each multiple of this length has its CUDA graph."""
ALIGNED_COLUMNS = 64
"""A GPU's quick kernels need a multiple of 8 logits, and K·S_max + 1 is none."""


class ValleBatch(NamedTuple):
    """Sequences of IDs. Each part is (rows, time)."""

    inputs: Tensor
    targets: Tensor
    """The next ID, or IGNORED where that is text or padding."""

    def rows(self, chosen: slice | list[int]) -> "ValleBatch":
        return ValleBatch(*(part[chosen] for part in self))

    def in_bucket(self, positions: int) -> "ValleBatch":
        return ValleBatch(*padded_to_bucket(positions, *self))


def padded_to_bucket(positions: int, inputs: Tensor, *labels: Tensor) -> list[Tensor]:
    """A batch's parts, in the one shape that holds every batch of like length and up to `positions`."""
    rows, time = inputs.shape
    longer = time + -time % BUCKET_STEP
    padding = (0, longer - time, 0, max(0, positions // (longer - BUCKET_STEP + LENGTH_STEP) - rows))
    return [
        functional.pad(inputs, padding, value=0),
        *(functional.pad(part, padding, value=IGNORED) for part in labels),
    ]


def valle_losses(model: Valle, batch: ValleBatch) -> dict[str, Tensor]:
    """The cross-entropy of each next speech token and of EOS."""
    states, targets = to_predict(model(batch.inputs), batch.targets)
    metrics = token_metrics(states, model.head.weight, targets)
    return metrics | {"loss": metrics["tokens"]}


def to_predict(states: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """A batch's states and targets, with all its rows end to end."""
    states, targets = states.flatten(0, 1), targets.flatten()
    if states.is_cpu:  # here a new shape costs nothing, and the logits of text cost much
        return states[targets != IGNORED], targets[targets != IGNORED]
    return states, targets


def token_metrics(states: Tensor, head: Tensor, targets: Tensor) -> dict[str, Tensor]:
    """The cross-entropy and the accuracy of the logits `states @ head.T`."""
    spare = -len(head) % ALIGNED_COLUMNS
    never = functional.pad(head.new_zeros(len(head)), (0, spare), value=-torch.inf)
    logits = functional.linear(states, functional.pad(head, (0, 0, 0, spare)), never)
    return {"tokens": cross_entropy(logits, targets), "accuracy": masked_mean(logits.argmax(dim=1) == targets, targets)}


def cross_entropy(logits: Tensor, targets: Tensor) -> Tensor:
    """The mean over the targets that are not IGNORED, or 0 for a micro-batch of padding alone."""
    total = functional.cross_entropy(logits.flatten(0, -2), targets.flatten(), ignore_index=IGNORED, reduction="none")
    return masked_mean(total, targets.flatten())


def masked_mean(values: Tensor, targets: Tensor) -> Tensor:
    known = targets != IGNORED
    return (values * known).sum() / known.sum().clamp(min=1)
