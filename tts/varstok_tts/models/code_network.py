"""The network that computes a model's tables from the codebook's vectors, in place of a free row for each code.

Codes that sound alike then share what is learned, which a small corpus needs.
"""

from abc import ABC, abstractmethod
from typing import Generic, Self, TypeVar

import torch
from torch import Tensor, nn
from torch.nn import functional

Tables = TypeVar("Tables")

# All three were tuned.
HIDDEN = 192
FREQUENCY_SPREAD = 1.5
"""The standard deviation of the Fourier features' initial frequencies."""
DETAIL = 0.3
"""The scale of the free parameters that set a row apart from its neighbours."""


class CodeNetwork(nn.Module, ABC, Generic[Tables]):
    """Learned Fourier features (Tancik et al., 2020) of each code's direction, and an MLP to `size` values."""

    codebook: Tensor

    def __init__(self, codebook: Tensor, size: int) -> None:
        super().__init__()
        self.register_buffer("codebook", functional.normalize(codebook.detach(), dim=1), persistent=False)
        self.waves = nn.Linear(codebook.shape[1], HIDDEN)
        self.codes = nn.Linear(HIDDEN, HIDDEN)
        self.code_head = nn.Linear(HIDDEN, size)
        nn.init.normal_(self.waves.weight, std=FREQUENCY_SPREAD)
        self._kept: tuple[torch.device, Tables] | None = None

    def train(self, mode: bool = True) -> Self:
        self._kept = None
        return super().train(mode)

    def tables(self) -> Tables:
        """The tables of the current weights, in float32. Outside training they are computed once."""
        device, kept = self.codebook.device, self._kept
        if kept and kept[0] == device and not torch.is_grad_enabled():
            return kept[1]
        with torch.autocast(device.type, enabled=False):
            tables = self._tables(self.code_head(functional.gelu(self.codes(2 * self.waves(self.codebook).sin()))))
        self._kept = None if self.training or torch.is_grad_enabled() else (device, tables)
        return tables

    @abstractmethod
    def _tables(self, codes: Tensor) -> Tables:
        """The tables, from the network's (K, size) output."""
