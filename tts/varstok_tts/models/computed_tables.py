"""An embedding and a head whose rows are computed from the codebook, so that like sounds share what is learned.

Each has the `weight` of the plain layer that it stands for, which is what a Llama is given.
"""

from abc import ABC, abstractmethod
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok_tts.models.layouts import PlainLayout

HIDDEN = 192
HEAD_RANK = 64
DETAIL = 0.3
"""The scale of what sets a row apart from its neighbours."""


class _ComputedRows(nn.Module, ABC):
    codebook: Tensor

    def __init__(self, codebook: Tensor, size: int) -> None:
        super().__init__()
        self.register_buffer("codebook", functional.normalize(codebook.detach(), dim=1), persistent=False)
        self.waves = nn.Linear(codebook.shape[1], HIDDEN)
        self.codes = nn.Linear(HIDDEN, HIDDEN)
        self.code_head = nn.Linear(HIDDEN, size)
        nn.init.normal_(self.waves.weight, std=1.5)
        self._kept: Tensor | None = None

    def train(self, mode: bool = True) -> Self:
        self._kept = None
        return super().train(mode)

    def rows(self) -> Tensor:
        """Outside training they are computed once."""
        if self._kept is not None and not torch.is_grad_enabled() and self._kept.device == self.codebook.device:
            return self._kept
        with torch.autocast(self.codebook.device.type, enabled=False):
            rows = self._rows(self.code_head(functional.gelu(self.codes(2 * self.waves(self.codebook).sin()))))
        self._kept = None if self.training or torch.is_grad_enabled() else rows
        return rows

    @abstractmethod
    def _rows(self, codes: Tensor) -> Tensor:
        """(K, size) → a row for each ID."""


class ComputedEmbedding(_ComputedRows):
    """A speech ID is its code plus its duration, and a symbol is its sound plus its marks."""

    def __init__(self, codebook: Tensor, layout: PlainLayout, width: int) -> None:
        super().__init__(codebook, width)
        self.num_embeddings = layout.vocabulary_size
        markings = (layout.vocabulary_size - layout.first_symbol) // layout.symbols
        self.durations = nn.Parameter(DETAIL * torch.randn(layout.end // len(codebook), 1, width))
        self.signals = nn.Parameter(0.5 * torch.randn(layout.first_symbol - layout.end, width))
        self.sounds = nn.Parameter(0.5 * torch.randn(layout.symbols, width))
        self.markings = nn.Parameter(DETAIL * torch.randn(markings, 1, width))

    @property
    def weight(self) -> Tensor:
        return self.rows()

    def forward(self, ids: Tensor) -> Tensor:
        return functional.embedding(ids, self.rows())

    def _rows(self, codes: Tensor) -> Tensor:
        speech, text = 2 * codes + self.durations, self.sounds + self.markings
        return torch.cat([speech.flatten(0, 1), self.signals, text.flatten(0, 1)])


class ComputedHead(_ComputedRows):
    """A logit is the product of a short query and the ID's row."""

    def __init__(self, codebook: Tensor, layout: PlainLayout, width: int) -> None:
        super().__init__(codebook, (1 + layout.end // len(codebook)) * HEAD_RANK)
        self.offsets = nn.Parameter(torch.zeros(len(codebook), HEAD_RANK))
        self.end = nn.Parameter(torch.zeros(1, HEAD_RANK))
        self.query_head = nn.Linear(width, HEAD_RANK, bias=False)

    @property
    def weight(self) -> Tensor:
        return self.rows() @ self.query_head.weight

    def forward(self, states: Tensor) -> Tensor:
        return functional.linear(self.query_head(states), self.rows())

    def _rows(self, codes: Tensor) -> Tensor:
        parts = codes.unflatten(1, (-1, HEAD_RANK)).transpose(0, 1)
        speech = (parts[0] + DETAIL * (self.offsets + parts[1:])).flatten(0, 1)
        # Softmax ignores what all rows share, so that part would drift until it swamped the rest.
        return torch.cat([speech - speech.mean(dim=0), self.end])
