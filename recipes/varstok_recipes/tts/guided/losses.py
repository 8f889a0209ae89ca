"""The next token's cross-entropy, and two losses that show a small model where it is in its text."""

from contextlib import ExitStack
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from varstok_recipes.tts.valle.losses import (
    IGNORED,
    cross_entropy,
    masked_mean,
    padded_to_bucket,
    to_predict,
    token_metrics,
)
from varstok_tts.models.guided.computed_tables import ComputedHead
from varstok_tts.models.guided.model import GuidedValle

ATTENTION_WEIGHT, PHONEME_WEIGHT = 1.0, 0.4
"""Both were tuned."""
ASTRAY_SOUNDS = 2
CPU_ROWS = 256


class GuidedBatch(NamedTuple):
    """A `ValleBatch` with its forced alignment. Each part is (rows, time)."""

    inputs: Tensor
    targets: Tensor
    places: Tensor
    """The position of the phoneme that an input is part of, or IGNORED."""

    def rows(self, chosen: slice | list[int]) -> "GuidedBatch":
        return GuidedBatch(*(part[chosen] for part in self))

    def in_bucket(self, positions: int) -> "GuidedBatch":
        return GuidedBatch(*padded_to_bucket(positions, *self))


def guided_losses(model: GuidedValle, batch: GuidedBatch) -> dict[str, Tensor]:
    """The paper's loss, plus guided attention and the auxiliary phoneme losses in the layers that `aids` names."""
    blocks, hidden = model.transformer.blocks, []
    with ExitStack() as hooks:
        for layer in model.config.aids.phoneme_loss_layers:
            hooks.enter_context(blocks[layer].register_forward_hook(lambda *call: hidden.append(call[-1])))
        states, attention = model.states_and_attention(batch.inputs)
    metrics = _token_metrics(model.head, *to_predict(states, batch.targets))
    loss = metrics["tokens"]
    if attention:
        metrics |= _guided_attention_metrics(attention, batch.places)
        loss = loss + ATTENTION_WEIGHT * metrics["attention"]
    if hidden:
        metrics["phonemes"] = _phoneme_loss(model, hidden, batch)
        loss = loss + PHONEME_WEIGHT * metrics["phonemes"]
    return metrics | {"loss": loss}


def _token_metrics(head: torch.nn.Linear | ComputedHead, states: Tensor, targets: Tensor) -> dict[str, Tensor]:
    """A computed head has a low rank, so its full weight is never formed."""
    if not isinstance(head, ComputedHead):
        return token_metrics(states, head.weight, targets)
    if states.is_cpu:
        with torch.autocast("cpu", enabled=False):
            return {"tokens": CrossEntropyInParts.apply(head.query_head(states.float()), head.tables(), targets)}
    return token_metrics(head.query_head(states), head.tables(), targets)


def _guided_attention_metrics(attention: list[Tensor], places: Tensor) -> dict[str, Tensor]:
    """Guided attention (Tachibana et al., 2018), here towards a forced alignment.

    `astray` is the share of tokens at which the last guided layer looks far from its place.
    """
    ahead = torch.arange(attention[0].shape[1], device=places.device)[:, None]
    wanted = (places[:, None] + ahead).masked_fill(places[:, None] == IGNORED, IGNORED)
    losses = [cross_entropy(layer, wanted) for layer in attention]
    astray = (attention[-1].argmax(dim=-1) - wanted).abs() > ASTRAY_SOUNDS
    return {"attention": torch.stack(losses).mean(), "astray": masked_mean(astray, wanted)}


def _phoneme_loss(model: GuidedValle, hidden: list[Tensor], batch: GuidedBatch) -> Tensor:
    """The auxiliary phoneme losses: the first head predicts the current phoneme, and the second the next."""
    sounds, losses = (batch.inputs - model.layout.first_symbol).clamp(min=0) % model.layout.symbols, []
    for ahead, (head, states) in enumerate(zip(model.phoneme_heads, hidden, strict=True)):
        wanted = sounds.gather(1, batch.places.clamp(min=0) + ahead).masked_fill(batch.places == IGNORED, IGNORED)
        losses.append(cross_entropy(head(functional.rms_norm(states, states.shape[-1:])), wanted))
    return torch.stack(losses).mean()


class CrossEntropyInParts(torch.autograd.Function):
    """The cross-entropy of `queries @ keys.T`, a few rows at a time, so that the logits stay in the CPU's cache."""

    @staticmethod
    def forward(context: Any, queries: Tensor, keys: Tensor, targets: Tensor) -> Tensor:
        query_gradients, key_gradients, chances = [], torch.zeros_like(keys), []
        for part, wanted in zip(queries.split(CPU_ROWS), targets[:, None].split(CPU_ROWS), strict=True):
            errors = (part @ keys.T).softmax(dim=1)
            chances.append(errors.gather(1, wanted))
            errors.scatter_(1, wanted, chances[-1] - 1)
            query_gradients.append(errors @ keys)
            key_gradients.addmm_(errors.T, part)
        context.save_for_backward(torch.cat(query_gradients) / len(targets), key_gradients / len(targets))
        return -torch.cat(chances).clamp(min=torch.finfo(keys.dtype).tiny).log().mean()

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return (*(gradient * each for each in context.saved_tensors), None)
