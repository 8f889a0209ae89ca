"""A light ConvNeXt over (batch, time, width) sequences."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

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
        return functional.layer_norm(hidden, hidden.shape[-1:])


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
        mixed = _Depthwise.apply(hidden, self.taps.to(hidden))
        mixed = functional.layer_norm(mixed, mixed.shape[-1:])
        if self.modulation:
            scale, shift = self.modulation(condition)[:, None].chunk(2, dim=-1)
            mixed = torch.addcmul(shift, mixed, 1 + scale)
        return hidden + self.down(self.up(self.dropout(mixed)).relu())


class _Depthwise(torch.autograd.Function):
    """A convolution of (batch, time, width) by (kernel, width) taps. On a CPU, torch's own gradient is far slower."""

    @staticmethod
    def forward(context: Any, hidden: Tensor, taps: Tensor) -> Tensor:
        context.save_for_backward(hidden, taps)
        return _convolve(hidden, taps)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, Tensor | None]:
        hidden, taps = context.saved_tensors
        gradient, time = gradients[0].to(hidden).contiguous(), hidden.shape[1]
        of_taps = None
        if context.needs_input_grad[1]:
            padded = functional.pad(hidden, (0, 0, len(taps) // 2, len(taps) // 2))
            of_taps = torch.stack([(gradient * padded[:, tap : tap + time]).sum((0, 1)) for tap in range(len(taps))])
        with torch.autocast(hidden.device.type, enabled=False):
            return _convolve(gradient, taps.flip(0)), of_taps


def _convolve(hidden: Tensor, taps: Tensor) -> Tensor:
    # As a 2-D convolution it reads channels-last memory as it lies, with no copy.
    image, (kernel, width) = hidden[:, None].permute(0, 3, 1, 2), taps.shape
    mixed = functional.conv2d(image, taps.T[:, None, None], padding=(0, kernel // 2), groups=width)
    return mixed.permute(0, 2, 3, 1).squeeze(1)
