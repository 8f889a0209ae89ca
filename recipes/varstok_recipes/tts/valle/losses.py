"""VALL-E's loss, the next token's cross-entropy, and the two that teach a small model where it is in its text.

Positions with nothing to learn are masked, and not cut out, so that no shape depends on the data.
"""

from contextlib import ExitStack
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from varstok_tts.models.computed_tables import ComputedHead
from varstok_tts.models.valle import Valle

IGNORED = -100
LENGTH_STEP = 16
"""Few distinct shapes keep the kernels' caches warm, and let utterances of nearly one length trade places."""
BUCKET_STEP = 32
ATTENTION_WEIGHT, PHONEME_WEIGHT = 1.0, 0.4
"""Both were tuned."""
ASTRAY_SOUNDS = 2
CPU_ROWS = 256
ALIGNED_COLUMNS = 64
"""A GPU's quick kernels need a multiple of 8 logits, and K·S_max + 1 is none."""


class ValleBatch(NamedTuple):
    """Each is (rows, time)."""

    inputs: Tensor
    targets: Tensor
    """The next ID, or IGNORED where that is text or padding."""
    places: Tensor
    """The position of the sound that an input is part of, or IGNORED."""

    def rows(self, chosen: slice | list[int]) -> "ValleBatch":
        return ValleBatch(*(part[chosen] for part in self))

    def in_bucket(self, positions: int) -> "ValleBatch":
        rows, time = self.inputs.shape
        longer = time + -time % BUCKET_STEP
        padding = (0, longer - time, 0, max(0, positions // (longer - BUCKET_STEP + LENGTH_STEP) - rows))
        return ValleBatch(
            *(functional.pad(part, padding, value=0 if part is self.inputs else IGNORED) for part in self)
        )


def valle_losses(model: Valle, batch: ValleBatch) -> dict[str, Tensor]:
    blocks, hidden = model.transformer.blocks, []
    with ExitStack() as hooks:
        for layer in model.config.aids.phoneme_loss_layers:
            hooks.enter_context(blocks[layer].register_forward_hook(lambda *call: hidden.append(call[-1])))
        states, attention = model.read(batch.inputs)
    metrics = _token_metrics(model, states.flatten(0, 1), batch.targets.flatten())
    loss = metrics["tokens"]
    if attention:
        metrics |= _guided_attention_metrics(attention, batch.places)
        loss = loss + ATTENTION_WEIGHT * metrics["attention"]
    if hidden:
        metrics["phonemes"] = _phoneme_loss(model, hidden, batch)
        loss = loss + PHONEME_WEIGHT * metrics["phonemes"]
    return metrics | {"loss": loss}


def _token_metrics(model: Valle, states: Tensor, targets: Tensor) -> dict[str, Tensor]:
    head = model.head
    if states.is_cpu:  # here a new shape costs nothing, and the logits of text cost much
        states, targets = states[targets != IGNORED], targets[targets != IGNORED]
        if isinstance(head, ComputedHead):
            with torch.autocast("cpu", enabled=False):
                return {"tokens": CrossEntropyInParts.apply(head.query_head(states.float()), head.rows(), targets)}
    queries, rows = (head.query_head(states), head.rows()) if isinstance(head, ComputedHead) else (states, head.weight)
    spare = -len(rows) % ALIGNED_COLUMNS
    never = functional.pad(rows.new_zeros(len(rows)), (0, spare), value=-torch.inf)
    logits = functional.linear(queries, functional.pad(rows, (0, 0, 0, spare)), never)
    return {"tokens": _cross_entropy(logits, targets), "accuracy": _share(logits.argmax(dim=1) == targets, targets)}


def _guided_attention_metrics(attention: list[Tensor], places: Tensor) -> dict[str, Tensor]:
    """Guided attention (Tachibana et al., 2018), here towards a forced alignment.

    `astray` is the share of tokens at which the last guided layer looks far from its place.
    """
    ahead = torch.arange(attention[0].shape[1], device=places.device)[:, None]
    wanted = (places[:, None] + ahead).masked_fill(places[:, None] == IGNORED, IGNORED)
    losses = [_cross_entropy(layer, wanted) for layer in attention]
    astray = (attention[-1].argmax(dim=-1) - wanted).abs() > ASTRAY_SOUNDS
    return {"attention": torch.stack(losses).mean(), "astray": _share(astray, wanted)}


def _phoneme_loss(model: Valle, hidden: list[Tensor], batch: ValleBatch) -> Tensor:
    """The first head names the sound that was heard, and the second the one to come."""
    sounds, losses = (batch.inputs - model.layout.first_symbol).clamp(min=0) % model.layout.symbols, []
    for ahead, (head, states) in enumerate(zip(model.phoneme_heads, hidden, strict=True)):
        wanted = sounds.gather(1, batch.places.clamp(min=0) + ahead).masked_fill(batch.places == IGNORED, IGNORED)
        losses.append(_cross_entropy(head(functional.rms_norm(states, states.shape[-1:])), wanted))
    return torch.stack(losses).mean()


def _cross_entropy(logits: Tensor, targets: Tensor) -> Tensor:
    """The mean over the targets that are not IGNORED, or 0 for a micro-batch of padding alone."""
    total = functional.cross_entropy(logits.flatten(0, -2), targets.flatten(), ignore_index=IGNORED, reduction="none")
    return _share(total, targets.flatten())


def _share(values: Tensor, targets: Tensor) -> Tensor:
    known = targets != IGNORED
    return (values * known).sum() / known.sum().clamp(min=1)


class CrossEntropyInParts(torch.autograd.Function):
    """That of `queries @ keys.T`, with its gradients, a few rows at a time, so that the logits stay in the cache."""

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
