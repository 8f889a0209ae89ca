"""One process's share of an update, in parts that fit its memory."""

from dataclasses import dataclass

import torch
from torch import Tensor

from varstok_recipes.tts.common.task import Batch, Examples


@dataclass
class Shares:
    examples: Examples
    most_positions: int
    bucket_positions: int | None = None
    """Where it is set, batches of up to this size are padded to one of a few shapes, each with its CUDA graph."""

    def __call__(self, step: int, rank: int, processes: int) -> list[tuple[Batch, Tensor]]:
        """Parts with their weights. The mean over processes of the weighted sum is the whole update's loss."""
        batch = self.examples(step)
        if self.bucket_positions:
            batch = batch.in_bucket(self.bucket_positions)
        rows, time = batch.targets.shape
        if rank >= rows:  # it must still take part in the exchange of gradients
            return [(batch.rows(slice(1)), torch.tensor(0.0))]
        own, size = batch.rows(slice(rank, None, processes)), max(1, self.most_positions // time)
        parts = [own.rows(slice(start, start + size)) for start in range(0, len(own.targets), size)]
        return [(part, processes * _learned(part) / _learned(batch)) for part in parts]


def _learned(batch: Batch) -> Tensor:
    return (batch.targets >= 0).sum()
