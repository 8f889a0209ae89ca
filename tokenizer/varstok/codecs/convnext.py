"""A light ConvNeXt over (batch, time, width) sequences."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.engine.depthwise import depthwise

EXPANSION = 3


class ConvNext(nn.Module):
    def __init__(
        self, inputs: int, width: int, layers: int, kernel: int = 7, condition: int = 0, dropout: float = 0.0
    ) -> None:
        super().__init__()
        self.reach = layers * (kernel // 2)
        """How many steps to each side an output depends on."""
        self.embed = nn.Linear(inputs, width)
        self.blocks = nn.ModuleList(_Block(width, kernel, condition, dropout) for _ in range(layers))

    def forward(self, steps: Tensor, condition: Tensor | None = None, present: Tensor | None = None) -> Tensor:
        """(batch, time, inputs) → (batch, time, width), normalised.

        `condition` is (batch, size). `present` is (batch, time), and false on padding.
        """
        hidden = self.embed(steps)
        for block in self.blocks:
            hidden = block(hidden if present is None else hidden * present[..., None], condition)
        return functional.layer_norm(hidden, (self.embed.out_features,))


class _Block(nn.Module):
    def __init__(self, width: int, kernel: int, condition: int, dropout: float) -> None:
        super().__init__()
        self.dropout = nn.Dropout(dropout)
        self.taps = nn.Parameter(torch.empty(kernel, width).uniform_(-1, 1) / kernel**0.5)
        self.modulation = nn.Linear(condition, 2 * width, bias=False) if condition else None
        self.up = nn.Linear(width, EXPANSION * width)
        self.down = nn.Linear(EXPANSION * width, width, bias=False)
        with torch.no_grad():
            self.taps[kernel // 2] += 0.5
            self.down.weight.mul_(0.5)
            if self.modulation:
                self.modulation.weight.zero_()

    def forward(self, hidden: Tensor, condition: Tensor | None) -> Tensor:
        mixed = depthwise(hidden, self.taps)
        mixed = functional.layer_norm(mixed, self.taps.shape[1:])
        if self.modulation:
            scale, shift = self.modulation(condition).unsqueeze(1).chunk(2, dim=-1)
            mixed = torch.addcmul(shift, mixed, 1.0 + scale)
        return hidden + self.down(self.up(self.dropout(mixed)).relu())
