"""Layers on (batch, time, channels) signals, the layout that the fastest CPU and GPU kernels work in."""

from torch import Tensor, nn
from torch.nn import functional


class TimeConv(nn.Conv1d):
    def forward(self, signal: Tensor) -> Tensor:
        return self.convolve(signal, int(self.padding[0]))

    def convolve(self, signal: Tensor, zeros: int) -> Tensor:
        # Only 2-D convolutions take a channels-last view as it is; a 1-D one would transpose it there and back.
        image, kernel = signal.contiguous()[:, None].permute(0, 3, 1, 2), self.weight[:, :, None]
        stride, padding = (1, self.stride[0]), (0, zeros)
        return functional.conv2d(image, kernel, self.bias, stride, padding, groups=self.groups)[:, :, 0].mT
