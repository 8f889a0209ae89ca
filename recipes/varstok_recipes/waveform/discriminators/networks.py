"""HiFi-GAN's period discriminators, and discriminators of spectrograms at several resolutions."""

from itertools import pairwise

from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.parametrizations import weight_norm

from varstok_recipes.training.spectra import magnitudes
from varstok_recipes.waveform.discriminators.config import DiscriminatorConfig

Pair = tuple[int, int]
Layers = list[Tensor]
"""The output of each layer of one discriminator. The last is its scores."""
DiscriminatorOutputs = list[list[Layers]]
"""By family, then by discriminator."""

LEAK = 0.1
# Kernels and strides, as (frequency, time).
RESOLUTION_LAYERS = [((7, 5), (2, 2)), ((5, 3), (2, 1)), ((5, 3), (2, 2)), ((3, 3), (2, 1)), ((3, 3), (2, 2))]


class ImageDiscriminator(nn.Module):
    def __init__(self, widths: tuple[int, ...], shapes: list[tuple[Pair, Pair]], last_kernel: Pair) -> None:
        super().__init__()
        layers = zip(pairwise([1, *widths, 1]), [*shapes, (last_kernel, (1, 1))], strict=True)
        self.layers = nn.ModuleList(
            weight_norm(nn.Conv2d(*channels, kernel, stride, (kernel[0] // 2, kernel[1] // 2)))
            for channels, (kernel, stride) in layers
        )

    def judge(self, images: Tensor) -> Layers:
        """(batch, height, width) in."""
        *hidden, score = self.layers
        outputs = [images[:, None]]
        for layer in hidden:
            outputs.append(functional.leaky_relu(layer(outputs[-1]), LEAK))
        return [*outputs[1:], score(outputs[-1])]


class PeriodDiscriminator(ImageDiscriminator):
    def __init__(self, period: int, widths: tuple[int, ...]) -> None:
        super().__init__(widths, [((5, 1), (3, 1))] * (len(widths) - 1) + [((5, 1), (1, 1))], (3, 1))
        self.period = period

    def forward(self, waveforms: Tensor) -> Layers:
        whole_periods = functional.pad(waveforms, (0, -waveforms.shape[1] % self.period), "reflect")
        return self.judge(whole_periods.unflatten(1, (-1, self.period)))


class ResolutionDiscriminator(ImageDiscriminator):
    def __init__(self, fft_size: int, width: int) -> None:
        super().__init__((width,) * len(RESOLUTION_LAYERS), RESOLUTION_LAYERS, (3, 3))
        self.fft_size = fft_size

    def forward(self, waveforms: Tensor) -> Layers:
        return self.judge(magnitudes(waveforms, self.fft_size))


class Discriminators(nn.Module):
    def __init__(self, config: DiscriminatorConfig) -> None:
        super().__init__()
        self.periods = nn.ModuleList(PeriodDiscriminator(period, config.period_widths) for period in config.periods)
        self.resolutions = nn.ModuleList(
            ResolutionDiscriminator(fft_size, config.resolution_width) for fft_size in config.fft_sizes
        )

    def forward(self, waveforms: Tensor) -> DiscriminatorOutputs:
        """(batch, samples) in."""
        return [[discriminator(waveforms) for discriminator in family] for family in (self.periods, self.resolutions)]
