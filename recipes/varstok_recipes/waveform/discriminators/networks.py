"""The three families of discriminators: by period, by resolution, and DAC's."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.parametrizations import weight_norm

from varstok_recipes.waveform.discriminators.config import DiscriminatorConfig, Window

Pair = tuple[int, int]
Layers = list[Tensor]
"""The feature maps of one discriminator, each with the batch first. The last is its scores."""
DiscriminatorOutputs = list[list[Layers]]
"""By family, then by discriminator. The families are the periods, the resolutions and, if it is on, DAC's."""

# All of these are fixed by the released weights.
LEAK = 0.1
# Kernels and strides, as (frequency, time).
RESOLUTION_LAYERS = [((7, 5), (2, 2)), ((5, 3), (2, 1)), ((5, 3), (2, 2)), ((3, 3), (2, 1)), ((3, 3), (2, 2))]
# Kernels and strides, as (time, frequency).
BAND_LAYERS = [((3, 9), (1, 1)), *[((3, 9), (1, 2))] * 3, ((3, 3), (1, 1))]
BAND_EDGES = (0, 0.1, 0.25, 0.5, 0.75, 1)
DAC_PEAK = 0.8


class Discriminators(nn.Module):
    """Every discriminator that the config asks for. It maps (batch, samples) waveforms to `DiscriminatorOutputs`."""

    def __init__(self, config: DiscriminatorConfig) -> None:
        super().__init__()
        self.config = config
        self.periods = nn.ModuleList(PeriodDiscriminator(period, config.period_widths) for period in config.periods)
        self.resolutions = nn.ModuleList(
            ResolutionDiscriminator(size, config.resolution_width, config.window) for size in config.fft_sizes
        )
        self.dac = DacDiscriminators(config) if config.dac else None

    def forward(self, waveforms: Tensor) -> DiscriminatorOutputs:
        first = 0 if self.config.match_first_layer else 1
        families = [[each(waveforms)[first:] for each in self.periods], [each(waveforms) for each in self.resolutions]]
        return families if self.dac is None else [*families, self.dac(waveforms)]


class DacDiscriminators(nn.Module):
    """The family of Kumar et al. (2023). It hears each waveform with no DC offset and at one peak level."""

    def __init__(self, config: DiscriminatorConfig) -> None:
        super().__init__()
        self.periods = nn.ModuleList(
            PeriodDiscriminator(period, config.period_widths, always_pad=True) for period in config.periods
        )
        self.bands = nn.ModuleList(MultiBandDiscriminator(size, config.band_width) for size in config.fft_sizes)

    def forward(self, waveforms: Tensor) -> list[Layers]:
        centred = waveforms.float() - waveforms.float().mean(dim=1, keepdim=True)
        levelled = DAC_PEAK * centred / (centred.abs().amax(dim=1, keepdim=True) + 1e-9)
        return [each(levelled) for each in (*self.periods, *self.bands)]


class PeriodDiscriminator(nn.Module):
    """HiFi-GAN's discriminator of the samples that lie `period` apart (Kong et al., 2020)."""

    def __init__(self, period: int, widths: tuple[int, ...], always_pad: bool = False) -> None:
        """With `always_pad`, a waveform of whole periods gains one more, as in DAC."""
        super().__init__()
        self.period, self.always_pad = period, always_pad
        shapes = [((5, 1), (3, 1))] * (len(widths) - 1) + [((5, 1), (1, 1)), ((3, 1), (1, 1))]
        self.layers = _convolutions([1, *widths, 1], shapes)

    def forward(self, waveforms: Tensor) -> Layers:
        padding = -waveforms.shape[1] % self.period or self.period * self.always_pad
        rows = functional.pad(waveforms, (0, padding), "reflect").unflatten(1, (-1, self.period))
        *hidden, score = self.layers
        maps = _feature_maps(hidden, rows[:, None])
        return [*maps, score(maps[-1])]


class ResolutionDiscriminator(nn.Module):
    """UnivNet's discriminator of a magnitude spectrogram (Jang et al., 2021)."""

    def __init__(self, fft_size: int, width: int, window: Window) -> None:
        super().__init__()
        self.fft_size, self.window = fft_size, window
        self.layers = _convolutions([1, *[width] * len(RESOLUTION_LAYERS), 1], [*RESOLUTION_LAYERS, ((3, 3), (1, 1))])

    def forward(self, waveforms: Tensor) -> Layers:
        *hidden, score = self.layers
        maps = _feature_maps(hidden, _stft(waveforms, self.fft_size, self.window).abs()[:, None])
        return [*maps, score(maps[-1])]


class MultiBandDiscriminator(nn.Module):
    """DAC's discriminator of a complex spectrogram, with convolutions of its own for each band of frequencies."""

    def __init__(self, fft_size: int, width: int) -> None:
        super().__init__()
        self.fft_size = fft_size
        self.bands = list(pairwise(int(edge * (fft_size // 2 + 1)) for edge in BAND_EDGES))
        self.stacks = nn.ModuleList(_convolutions([2, *[width] * len(BAND_LAYERS)], BAND_LAYERS) for _ in self.bands)
        (self.score,) = _convolutions([width, 1], [((3, 3), (1, 1))])

    def forward(self, waveforms: Tensor) -> Layers:
        # (batch, real and imaginary parts, time, frequency)
        spectrogram = torch.view_as_real(_stft(waveforms, self.fft_size, "rectangular")).permute(0, 3, 2, 1)
        bands = [
            _feature_maps(list(stack.children()), spectrogram[..., low:high])
            for stack, (low, high) in zip(self.stacks, self.bands, strict=True)
        ]
        scores = self.score(torch.cat([maps[-1] for maps in bands], dim=-1))
        return [*(each for maps in bands for each in maps), scores]


def _convolutions(widths: Sequence[int], shapes: Sequence[tuple[Pair, Pair]]) -> nn.ModuleList:
    return nn.ModuleList(
        weight_norm(nn.Conv2d(*channels, kernel, stride, (kernel[0] // 2, kernel[1] // 2)))
        for channels, (kernel, stride) in zip(pairwise(widths), shapes, strict=True)
    )


def _feature_maps(layers: Sequence[nn.Module], images: Tensor) -> Layers:
    maps = [images]
    for layer in layers:
        maps.append(functional.leaky_relu(layer(maps[-1]), LEAK))
    return maps[1:]


def _stft(waveforms: Tensor, size: int, window: Window) -> Tensor:
    taper = (torch.hann_window if window == "hann" else torch.ones)(size, device=waveforms.device)
    return torch.stft(waveforms.float(), size, size // 4, window=taper, return_complex=True)
