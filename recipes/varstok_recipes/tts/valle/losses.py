"""The next token's cross-entropy, and the losses that teach a small model where it is in its text."""

from contextlib import ExitStack
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from varstok_tts.models.computed_tables import ComputedHead
from varstok_tts.models.valle import Valle

IGNORED = -100
ATTENTION_WEIGHT = 1.0
PHONEME_WEIGHT = 0.4
ASTRAY_SOUNDS = 2
CPU_ROWS = 256


class ValleBatch(NamedTuple):
    """Each is (rows, time)."""

    inputs: Tensor
    targets: Tensor
    """The next ID, or IGNORED where that is text or padding."""
    places: Tensor
    """The position of the sound that an input is part of, or IGNORED."""

    def rows(self, chosen: slice) -> "ValleBatch":
        return ValleBatch(*(part[chosen] for part in self))


def valle_losses(model: Valle, batch: ValleBatch) -> dict[str, Tensor]:
    blocks, hidden = model.transformer.blocks, []
    with ExitStack() as hooks:
        for layer in model.config.aids.phoneme_loss_layers:
            hooks.enter_context(blocks[layer].register_forward_hook(lambda *call: hidden.append(call[-1])))
        states, attention = model.read(batch.inputs)
    speech = batch.targets != IGNORED
    metrics = _token_metrics(model, states[speech], batch.targets[speech])
    loss = metrics["tokens"]
    if attention:
        metrics |= _attention_metrics(attention, batch.places)
        loss = loss + ATTENTION_WEIGHT * metrics["attention"]
    if hidden:
        metrics["phonemes"] = _phoneme_loss(model, hidden, batch)
        loss = loss + PHONEME_WEIGHT * metrics["phonemes"]
    return metrics | {"loss": loss}


def _token_metrics(model: Valle, states: Tensor, targets: Tensor) -> dict[str, Tensor]:
    if isinstance(model.head, ComputedHead) and states.is_cpu:
        with torch.autocast("cpu", enabled=False):
            queries = model.head.query_head(states.float())
            return {"tokens": CrossEntropyInParts.apply(queries, model.head.rows(), targets)}
    logits = model.logits(states)
    accuracy = (logits.argmax(dim=1) == targets).float().mean()
    return {"tokens": functional.cross_entropy(logits, targets), "accuracy": accuracy}


def _attention_metrics(attention: list[Tensor], places: Tensor) -> dict[str, Tensor]:
    """`astray` is the share of tokens at which the last guided layer looks far from its place."""
    known = places != IGNORED
    wanted = places[known][:, None] + torch.arange(attention[0].shape[1], device=places.device)
    logits = [layer.transpose(1, 2)[known] for layer in attention]
    losses = [functional.cross_entropy(layer.flatten(0, 1), wanted.flatten()) for layer in logits]
    astray = (logits[-1].argmax(dim=-1) - wanted).abs() > ASTRAY_SOUNDS
    return {"attention": torch.stack(losses).mean(), "astray": astray.float().mean()}


def _phoneme_loss(model: Valle, hidden: list[Tensor], batch: ValleBatch) -> Tensor:
    """The first probe names the sound that was heard, and the second the one to come."""
    known, losses = batch.places != IGNORED, []
    sounds = (batch.inputs - model.layout.first_symbol).clamp(min=0) % model.layout.symbols
    for ahead, (head, states) in enumerate(zip(model.phoneme_heads, hidden, strict=True)):
        wanted = sounds.gather(1, batch.places.clamp(min=0) + ahead)[known]
        losses.append(functional.cross_entropy(head(functional.rms_norm(states[known], states.shape[-1:])), wanted))
    return torch.stack(losses).mean()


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
