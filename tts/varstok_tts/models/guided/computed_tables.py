"""An embedding and a head whose rows are computed from the codebook (`aids.computed_tables`).

Each has the `weight` of the plain layer that it stands for, which is what a Llama is given.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok_tts.models.code_network import DETAIL, CodeNetwork
from varstok_tts.models.layout import PlainLayout

HEAD_RANK = 64
"""It was tuned."""


class ComputedEmbedding(CodeNetwork[Tensor]):
    """A speech ID is its code plus its duration, and a symbol is its phoneme plus its stress and word boundary."""

    def __init__(self, codebook: Tensor, layout: PlainLayout, width: int) -> None:
        super().__init__(codebook, width)
        self.num_embeddings = layout.vocabulary_size
        prefixes = (layout.vocabulary_size - layout.first_symbol) // layout.symbols
        self.durations = nn.Parameter(DETAIL * torch.randn(layout.eos // len(codebook), 1, width))
        self.signals = nn.Parameter(0.5 * torch.randn(layout.first_symbol - layout.eos, width))
        self.sounds = nn.Parameter(0.5 * torch.randn(layout.symbols, width))
        self.markings = nn.Parameter(DETAIL * torch.randn(prefixes, 1, width))

    @property
    def weight(self) -> Tensor:
        return self.tables()

    def forward(self, ids: Tensor) -> Tensor:
        return functional.embedding(ids, self.tables())

    def _tables(self, codes: Tensor) -> Tensor:
        speech, text = 2 * codes + self.durations, self.sounds + self.markings
        return torch.cat([speech.flatten(0, 1), self.signals, text.flatten(0, 1)])


class ComputedHead(CodeNetwork[Tensor]):
    """A logit is the product of a short query and the ID's row."""

    def __init__(self, codebook: Tensor, layout: PlainLayout, width: int) -> None:
        super().__init__(codebook, (1 + layout.eos // len(codebook)) * HEAD_RANK)
        self.offsets = nn.Parameter(torch.zeros(len(codebook), HEAD_RANK))
        self.end = nn.Parameter(torch.zeros(1, HEAD_RANK))
        self.query_head = nn.Linear(width, HEAD_RANK, bias=False)

    @property
    def weight(self) -> Tensor:
        return self.tables() @ self.query_head.weight

    def forward(self, states: Tensor) -> Tensor:
        return functional.linear(self.query_head(states), self.tables())

    def _tables(self, codes: Tensor) -> Tensor:
        parts = codes.unflatten(1, (-1, HEAD_RANK)).transpose(0, 1)
        speech = (parts[0] + DETAIL * (self.offsets + parts[1:])).flatten(0, 1)
        # Softmax ignores what all rows share, so that part would drift until it swamped the rest.
        return torch.cat([speech - speech.mean(dim=0), self.end])
