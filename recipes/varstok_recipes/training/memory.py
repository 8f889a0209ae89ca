"""How much of a batch fits on a GPU at once."""

from collections.abc import Callable

import torch
from torch import Tensor

USABLE_SHARE = 0.6
"""Of what is free. The rest is for the backward pass's own tensors, and for fragments."""
SHARE_BESIDE_GRAPHS = 2 / 3
"""CUDA graphs keep their memory while a new shape has its first run outside them, so two updates must fit at once."""
STATE_COPIES = 4
"""Of the weights, still to come: their gradients, two optimizer moments, and room for the optimizer's step."""


def rows_that_fit(loss_of_rows: Callable[[int], object], network: torch.nn.Module, free_bytes: int) -> int:
    """How many rows fit in memory, and at least 1. A row costs what a second row adds to the saved activations."""
    one, two = (_saved_bytes(loss_of_rows, rows) for rows in (1, 2))
    state = STATE_COPIES * sum(each.nbytes for each in network.parameters())
    return max(1, int((USABLE_SHARE * (free_bytes - state) - one) // max(1, two - one)) + 1)


def free_bytes(device: torch.device, several_graphs: bool) -> int:
    """The GPU memory that one update may count on, with what torch holds in reserve."""
    free = torch.cuda.mem_get_info(device)[0] + torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return int(SHARE_BESIDE_GRAPHS * free) if several_graphs else free


def _saved_bytes(loss_of_rows: Callable[[int], object], rows: int) -> int:
    saved: list[Tensor] = []
    with torch.enable_grad(), torch.autograd.graph.saved_tensors_hooks(lambda each: saved.append(each.detach()), id):  # type: ignore[arg-type]
        loss_of_rows(rows)
    return sum({each.untyped_storage().data_ptr(): each.untyped_storage().nbytes() for each in saved}.values())
