"""A convolution of each channel by itself, on (batch, time, width) sequences."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from torch.overrides import wrap_torch_function


@wrap_torch_function(lambda hidden, taps: (hidden,))
def depthwise(hidden: Tensor, taps: Tensor) -> Tensor:
    """A depthwise convolution by an odd number of (kernel, width) taps, with zeros beyond both ends."""
    return _Depthwise.apply(hidden, taps.to(hidden))


class _Depthwise(torch.autograd.Function):
    """The convolution with a gradient of its own, since torch's is far slower on a CPU."""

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
