"""The losses of the model with a duration predictor: the next token, and each phoneme's length."""

from typing import NamedTuple

import torch
from torch import Tensor

from varstok_tts.models.duration.model import DurationModel

LENGTH_WEIGHT = 2.0
"""It was tuned."""


class DurationBatch(NamedTuple):
    prompts: Tensor
    """(rows, prompt tokens)"""
    inputs: Tensor
    """(rows, time): the previous token, or the start."""
    targets: Tensor
    frames: Tensor
    """(rows, time): where each target starts, on one timeline of all the batch's phrases."""
    units: Tensor
    """(units, 3): all the phrases, with blank rows between them."""
    lengths: Tensor
    paces: Tensor
    """(units,): that of each unit's prompt."""

    def rows(self, chosen: slice | list[int]) -> "DurationBatch":
        by_row = ("prompts", "inputs", "targets", "frames")
        return self._replace(**{name: getattr(self, name)[chosen].contiguous() for name in by_row})

    def in_bucket(self, positions: int) -> "DurationBatch":
        """The batch itself, since its rows are already packed to one shape, and its units padded to a few."""
        return self


def duration_losses(model: DurationModel, batch: DurationBatch) -> dict[str, Tensor]:
    losses = _losses(model, batch)
    if not model.training:
        # How much the model listens to its prompt. Rows that swap within a speaker make this an underestimate.
        swapped = batch._replace(prompts=batch.prompts.roll(1, 0))
        losses["tokens_with_swapped_prompts"] = _losses(model, swapped)["tokens"]
    return losses


def _losses(model: DurationModel, batch: DurationBatch) -> dict[str, Tensor]:
    tables = model.tokens.tables()
    encoded = model.duration_predictor.encode(batch.units)
    speech = model.tokens.embed(batch.inputs, tables) + model.duration_predictor(encoded, batch.lengths, batch.frames)
    states = model.transformer(torch.cat([model.tokens.embed(batch.prompts, tables), speech], dim=1))
    tokens = model.tokens.cross_entropy(states[:, model.prompt_tokens :].flatten(0, 1), batch.targets.flatten(), tables)

    # The gamma deviance is least at the mean length, so speech keeps its pace; a squared error of logs would hurry it.
    log_lengths = model.duration_predictor.log_lengths(encoded, batch.paces)
    present = batch.lengths > 0
    log_ratio = (batch.lengths.clamp(min=1).log() - log_lengths) * present
    lengths = (log_ratio.exp() - log_ratio - 1).sum() / present.sum()
    return {"loss": tokens + LENGTH_WEIGHT * lengths, "tokens": tokens, "lengths": lengths}
