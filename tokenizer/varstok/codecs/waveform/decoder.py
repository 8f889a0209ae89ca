"""WavTokenizer's decoder: residual blocks around one attention layer, ConvNeXt blocks, and an inverse STFT.

cuDNN and cuFFT plan anew for each shape, which takes far longer than the work. Training has one shape and gains from
their plans. Decoding meets a new length each time, so on a GPU it keeps away from them.
"""

import math
from contextlib import nullcontext

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.config import WaveformConfig
from varstok.devices import without_cudnn_attention
from varstok.engine.depthwise import depthwise

EPSILON = 1e-6
MAX_MAGNITUDE = 100
FFT_FRAMES_STEP = 512


def _avoids_plans(layer: nn.Module, signal: Tensor) -> bool:
    return not layer.training and signal.device.type == "cuda"


class Convolution(nn.Conv1d):
    """Keeps the length of a (batch, width, time) signal."""

    def __init__(self, inputs: int, outputs: int, kernel: int) -> None:
        super().__init__(inputs, outputs, kernel, padding=kernel // 2)

    def forward(self, signal: Tensor) -> Tensor:
        if not _avoids_plans(self, signal):
            return super().forward(signal)
        windows = _windows(signal.mT, self.kernel_size[0])
        return functional.linear(windows.flatten(2), self.weight.flatten(1), self.bias).mT


def _windows(frames: Tensor, kernel: int) -> Tensor:
    """(batch, time, width) → (batch, time, width, kernel), with zeros beyond both ends."""
    return functional.pad(frames, (0, 0, kernel // 2, kernel // 2)).unfold(1, kernel, 1)


def _group_norm(width: int) -> nn.GroupNorm:
    return nn.GroupNorm(32, width, EPSILON)


class ResidualBlock(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm1 = _group_norm(width)
        self.conv1 = Convolution(width, width, 3)
        self.norm2 = _group_norm(width)
        self.dropout = nn.Dropout(0.1)
        self.conv2 = Convolution(width, width, 3)

    def forward(self, signal: Tensor) -> Tensor:
        """(batch, width, time) in and out."""
        hidden = self.conv1(functional.silu(self.norm1(signal)))
        return signal + self.conv2(self.dropout(functional.silu(self.norm2(hidden))))


class Attention(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = _group_norm(width)
        self.query, self.key, self.value, self.output = (nn.Linear(width, width) for _ in range(4))

    def forward(self, signal: Tensor) -> Tensor:
        """(batch, width, time) in and out."""
        head = self.norm(signal).mT[:, None].contiguous()
        with without_cudnn_attention() if _avoids_plans(self, signal) else nullcontext():
            attended = functional.scaled_dot_product_attention(self.query(head), self.key(head), self.value(head))
        return signal + self.output(attended[:, 0]).mT


class ResponseNorm(nn.Module):
    """ConvNeXt V2's global response normalisation, which starts as the identity."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.gain = nn.Parameter(torch.zeros(width))
        self.shift = nn.Parameter(torch.zeros(width))

    def forward(self, hidden: Tensor) -> Tensor:
        response = torch.linalg.vector_norm(hidden, dim=1, keepdim=True)
        return hidden * (1.0 + self.gain * response / (response.mean(-1, keepdim=True) + EPSILON)) + self.shift


class ConvNeXtBlock(nn.Module):
    def __init__(self, config: WaveformConfig) -> None:
        super().__init__()
        width, inner = config.decoder_width, config.decoder_inner_width
        self.depthwise = nn.Conv1d(width, width, 7, padding=3, groups=width)
        self.norm = nn.LayerNorm(width, EPSILON)
        self.widen = nn.Linear(width, inner)
        self.response_norm = ResponseNorm(inner) if config.convnext_v2 else nn.Identity()
        self.narrow = nn.Linear(inner, width)
        self.scale = nn.Parameter(torch.full((width,), 1 / config.decoder_layers))

    def forward(self, frames: Tensor) -> Tensor:
        """(batch, time, width) in and out."""
        assert self.depthwise.bias is not None
        taps = self.depthwise.weight[:, 0]
        if _avoids_plans(self, frames):
            mixed = (_windows(frames, taps.shape[1]) * taps).sum(dim=-1)
        else:
            mixed = depthwise(frames, taps.T)
        hidden = functional.gelu(self.widen(self.norm(mixed + self.depthwise.bias)))
        return frames + self.scale * self.narrow(self.response_norm(hidden))


class Backbone(nn.Module):
    def __init__(self, config: WaveformConfig, dimensions: int) -> None:
        super().__init__()
        width = config.decoder_width
        self.embed = Convolution(dimensions, width, 7)
        kinds = [ResidualBlock, ResidualBlock, Attention, ResidualBlock, ResidualBlock]
        self.context = nn.Sequential(*(kind(width) for kind in kinds), _group_norm(width))
        self.norm = nn.LayerNorm(width, EPSILON)
        self.blocks: nn.Module = nn.Sequential(*(ConvNeXtBlock(config) for _ in range(config.decoder_layers)))
        self.final_norm = nn.LayerNorm(width, EPSILON)

    def forward(self, frames: Tensor) -> Tensor:
        """(batch, time, dimensions) → (batch, time, width)."""
        signal = self.context(self.embed(frames.to(self.embed.weight.dtype).mT))
        return self.final_norm(self.blocks(self.norm(signal.mT)))


class FourierHead(nn.Module):
    window: Tensor

    def __init__(self, config: WaveformConfig) -> None:
        super().__init__()
        self.hop = config.hop
        self.spectrum = nn.Linear(config.decoder_width, config.fft_size + 2)
        self.register_buffer("window", torch.hann_window(config.fft_size), persistent=False)

    def forward(self, hidden: Tensor) -> Tensor:
        """(batch, time, width) → (batch, time·hop). Phases need float32, whatever the rest runs in."""
        with torch.autocast(hidden.device.type, enabled=False):
            log_magnitude, phase = self.spectrum(hidden.float()).chunk(2, -1)
            magnitude = log_magnitude.clamp(max=math.log(MAX_MAGNITUDE)).exp()
            grains = self._inverse_fft(torch.complex(magnitude * phase.cos(), magnitude * phase.sin())) * self.window
            return self._overlap_add(grains) / self._overlap_add(self.window.square().expand_as(grains[:1]))

    def _inverse_fft(self, spectra: Tensor) -> Tensor:
        if not _avoids_plans(self, spectra):
            return torch.fft.irfft(spectra)
        length = spectra.shape[1]
        return torch.fft.irfft(functional.pad(spectra, (0, 0, 0, -length % FFT_FRAMES_STEP)))[:, :length]

    def _overlap_add(self, grains: Tensor) -> Tensor:
        """(batch, time, fft size) → (batch, time·hop), trimmed equally on both sides."""
        batch, length, size = grains.shape
        hops = grains.split(self.hop, -1)
        total = grains.new_zeros(batch, length + len(hops) - 1, self.hop)
        for delay, part in enumerate(hops):
            total[:, delay : delay + length] += part
        return total.flatten(1).narrow(1, (size - self.hop) // 2, length * self.hop)


class Decoder(nn.Module):
    def __init__(self, config: WaveformConfig, dimensions: int) -> None:
        super().__init__()
        self.backbone = Backbone(config, dimensions)
        self.head = FourierHead(config)

    def forward(self, frames: Tensor) -> Tensor:
        """(batch, time, dimensions) → (batch, time·hop)."""
        return self.head(self.backbone(frames))
