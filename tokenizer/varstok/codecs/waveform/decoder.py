"""WavTokenizer's decoder: residual blocks around one attention layer, ConvNeXt blocks, and an inverse STFT."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.depthwise import depthwise
from varstok.config import WaveformConfig

EPSILON = 1e-6
MAX_MAGNITUDE = 100


def _group_norm(width: int) -> nn.GroupNorm:
    return nn.GroupNorm(32, width, EPSILON)


class ResidualBlock(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm1 = _group_norm(width)
        self.conv1 = nn.Conv1d(width, width, 3, padding=1)
        self.norm2 = _group_norm(width)
        self.dropout = nn.Dropout(0.1)
        self.conv2 = nn.Conv1d(width, width, 3, padding=1)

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
        mixed = depthwise(frames, self.depthwise.weight[:, 0].T) + self.depthwise.bias
        hidden = functional.gelu(self.widen(self.norm(mixed)))
        return frames + self.scale * self.narrow(self.response_norm(hidden))


class Backbone(nn.Module):
    def __init__(self, config: WaveformConfig, dimensions: int) -> None:
        super().__init__()
        width = config.decoder_width
        self.embed = nn.Conv1d(dimensions, width, 7, padding=3)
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
            grains = torch.fft.irfft(torch.complex(magnitude * phase.cos(), magnitude * phase.sin())) * self.window
            return self._overlap_add(grains) / self._overlap_add(self.window.square().expand_as(grains[:1]))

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
