"""The discriminators that the paper's tokenizer is trained against, and their losses."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Literal, Protocol

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.parametrizations import weight_norm

from varstok.codecs.waveform.released import DISCRIMINATORS_FILE
from varstok.errors import VarstokError
from varstok.model_folder import read_tensors
from varstok.settings import Settings

Window = Literal["hann", "rectangular"]


class DiscriminatorConfig(Settings):
    """The default sizes are the authors'."""

    periods: tuple[PositiveInt, ...] = Field(default=(2, 3, 5, 7, 11), min_length=1)
    """One period discriminator folds the waveform into rows of each of these lengths."""
    period_widths: tuple[PositiveInt, ...] = Field(default=(32, 128, 512, 1024, 1024), min_length=1)
    """The channels of each layer of a period discriminator."""
    match_first_layer: bool = True
    """Whether feature matching counts the first layer of the period discriminators. The released code's does not."""
    fft_sizes: tuple[Literal[128, 256, 512, 1024, 2048, 4096], ...] = Field(default=(512, 1024, 2048), min_length=1)
    """One resolution discriminator reads the magnitude spectrogram at each of these sizes."""
    resolution_width: PositiveInt = 64
    """The channels of every layer of a resolution discriminator."""
    window: Window = "hann"
    """The window of those spectrograms. The released code's is rectangular."""
    dac: bool = False
    """Add the released code's third family, from DAC: another discriminator for each period and each FFT size."""
    band_width: PositiveInt = 32
    """The channels of every layer of that family's multi-band discriminators."""


# The three families of discriminators: by period, by resolution, and DAC's.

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


# The adversarial and feature-matching losses, in the paper's form or in that of the released code.
#
# The period and resolution families have hinge losses. DAC's has least-squares losses, and its scores are not matched.

DAC = 2
"""That family's place in `DiscriminatorOutputs`."""


class Averaging(Protocol):
    @property
    def averaging(self) -> Literal["paper", "released"]: ...


def discriminator_loss(real: DiscriminatorOutputs, fake: DiscriminatorOutputs, config: Averaging) -> Tensor:
    """How far the discriminators are from calling `real` real and `fake` fake."""
    return _combine(_score_losses(real, as_real=True), config) + _combine(_score_losses(fake, as_real=False), config)


def adversarial_loss(fake: DiscriminatorOutputs, config: Averaging) -> Tensor:
    """How far the discriminators are from calling `fake` real."""
    return _combine(_score_losses(fake, as_real=True), config)


def matching_loss(real: DiscriminatorOutputs, fake: DiscriminatorOutputs, config: Averaging) -> Tensor:
    """The L1 distance between the feature maps of `real` and `fake`. No gradient reaches `real`."""

    def distance(true: Layers, false: Layers, family: int) -> Tensor:
        pairs = list(zip(true, false, strict=True))[: -1 if family == DAC else None]
        layers = torch.stack([functional.l1_loss(made, seen.detach()) for seen, made in pairs]).float()
        return layers.mean() if config.averaging == "paper" else layers.sum()

    families = enumerate(zip(real, fake, strict=True))
    return _combine(
        [[distance(*pair, family) for pair in zip(*both, strict=True)] for family, both in families], config
    )


def _score_losses(outputs: DiscriminatorOutputs, as_real: bool) -> list[list[Tensor]]:
    def loss(scores: Tensor, family: int) -> Tensor:
        if family == DAC:
            return (1 - scores if as_real else scores).square().mean()
        return (1 - scores if as_real else 1 + scores).relu().mean()

    return [[loss(layers[-1].float(), family) for layers in members] for family, members in enumerate(outputs)]


def _combine(losses: list[list[Tensor]], config: Averaging) -> Tensor:
    """The paper takes the mean of all. The code adds the mean of each of its own families to the sum of DAC's."""
    families = [torch.stack(members) for members in losses]
    if config.averaging == "paper":
        return torch.cat(families).mean()
    return torch.stack([each.sum() if family == DAC else each.mean() for family, each in enumerate(families)]).sum()


# Loading the discriminators from an imported checkpoint of the authors'.

# The order in which the authors' checkpoints number them.
PERIODS = (2, 3, 5, 7, 11)
RESOLUTIONS = (1024, 2048, 512)
DAC_FFT_SIZES = (2048, 1024, 512)
# Their names for a convolution's tensors, and ours.
TENSORS = {
    "weight_g": "parametrizations.weight.original0",
    "weight_v": "parametrizations.weight.original1",
    "bias": "bias",
}


def load_released(discriminators: Discriminators, model: Path) -> int:
    """Load the discriminators that `varstok import-checkpoint` kept in the folder `model`, and return how many.

    One is loaded whole if the authors have its period or FFT size at the same widths. The others stay as they are.
    """
    if not (model / DISCRIMINATORS_FILE).exists():
        return 0
    weights, loaded = read_tensors(model / DISCRIMINATORS_FILE), 0
    for discriminator, prefix, layers in _counterparts(discriminators):
        state = {
            f"{ours}.{our_tensor}": weights.get(f"{prefix}.{theirs}.{their_tensor}")
            for ours, theirs in layers.items()
            for their_tensor, our_tensor in TENSORS.items()
        }
        own = discriminator.state_dict()
        if not all(tensor is not None and tensor.shape == own[name].shape for name, tensor in state.items()):
            continue
        discriminator.load_state_dict(state)
        if (embeddings := weights.get(f"{prefix}.emb.weight")) is not None:
            _fold_embedding(discriminator.get_submodule(list(layers)[-1]), embeddings, model / DISCRIMINATORS_FILE)
        loaded += 1
    return loaded


def _counterparts(discriminators: Discriminators) -> Iterator[tuple[nn.Module, str, dict[str, str]]]:
    """Each discriminator that the authors have too, with their name for it and for each of its convolutions."""
    config, dac = discriminators.config, discriminators.dac
    families = [
        (discriminators.periods, config.periods, PERIODS, "multiperioddisc", 0),
        (discriminators.resolutions, config.fft_sizes, RESOLUTIONS, "multiresddisc", 0),
    ]
    if dac is not None:
        families += [
            (dac.periods, config.periods, PERIODS, "dac", 0),
            (dac.bands, config.fft_sizes, DAC_FFT_SIZES, "dac", len(PERIODS)),
        ]
    for members, sizes, their_sizes, family, first in families:
        for member, size in zip(members, sizes, strict=True):
            if size in their_sizes:
                yield member, f"{family}.discriminators.{first + their_sizes.index(size)}", _layer_names(member, family)


def _layer_names(discriminator: nn.Module, family: str) -> dict[str, str]:
    *hidden, score = (name for name, layer in discriminator.named_modules() if isinstance(layer, nn.Conv2d))
    group = "band_convs" if isinstance(discriminator, MultiBandDiscriminator) else "convs"
    suffix = ".0" if family == "dac" else ""  # DAC keeps each convolution in a list with its activation
    return {name: f"{group}.{name.partition('.')[2]}{suffix}" for name in hidden} | {score: "conv_post"}


@torch.no_grad()
def _fold_embedding(score: nn.Module, embeddings: Tensor, source: Path) -> None:
    """The authors add to the scores the last feature map's product with a row of `embeddings`, one for each bandwidth.

    That is a 1 × 1 convolution, so it joins the centre of the last kernel. The decoder keeps the first row too.
    """
    length, direction = (score.get_parameter(TENSORS[name]) for name in ("weight_g", "weight_v"))
    if embeddings.shape[1:] != direction.shape[1:2] or not len(embeddings):
        raise VarstokError(f"{source} has weights of odd shapes; import the checkpoint again")
    kernel = direction * (length / direction.norm())
    kernel[0, :, kernel.shape[2] // 2, kernel.shape[3] // 2] += embeddings[0].to(kernel)
    length.fill_(kernel.norm())
    direction.copy_(kernel * (direction.norm() / kernel.norm()))
