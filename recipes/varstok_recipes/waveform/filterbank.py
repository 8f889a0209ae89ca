"""Weights with which the encoder's first convolutions compute a compressed mel spectrogram.

From random weights, a short run spends most of its steps on finding such a filterbank. Gabor filters are the usual
start for a network on the waveform (Zeghidour et al., 2018). The encoder's layers stay as they are:

1. The early stages only gather samples into channels. Each sample is carried with both signs and a large gain, at
   which an ELU is a ReLU, so the difference of the two is the sample again.
2. The last strided convolution but one holds the filters, and the residual unit after it rectifies their outputs.
3. The ELU after that compresses each band's level. It saturates, so each band is given at several gains.
"""

import math
from collections import OrderedDict
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor, nn

from varstok.codecs.waveform.codec import WaveformCodec
from varstok.codecs.waveform.encoder import Encoder, ReflectedConv, ResidualUnit
from varstok.config import WaveformConfig
from varstok_recipes.training.log import say

FILTER_HOP, FEWEST_CHANNELS = 160, 128
CARRIER_GAIN, FILTER_GAIN = 2.0**14, 16
"""An ELU differs from a ReLU by at most 1, which these make small beside quiet speech. Both fit in float16."""
LEVELS = (0.1, 1.0, 10.0)
"""The shares of a band's usual level at which its outputs begin to saturate."""
LOWEST_HERTZ, HIGHEST_HERTZ = 430, 10_500
PITCH_HERTZ = tuple(range(75, 400, 35))
"""Harmonics need a window too long for one convolution. The residual unit filters these bands, from slow samples."""
PITCH_PHASES = 3
SLOW_SPACING, SLOW_WINDOW = 10, 40
"""In samples: how far apart the slow samples lie, and how many each is the average of."""
LATE_LAYERS = 5
"""The encoder's layers from the ELU before the filters on. Those before them only gather samples."""


def _has_room(config: WaveformConfig) -> bool:
    """Whether an encoder's channels can hold what the filterbank puts in them, as with strides [8, 4, 5, 2]."""
    early, widths = config.strides[:-2], [config.encoder_width * 2**stage for stage in range(len(config.strides))]
    carried = all(2 * math.prod(early[:stage]) <= width for stage, width in enumerate(widths[:-1]))
    return carried and config.hop == FILTER_HOP * config.strides[-1] and widths[-1] >= FEWEST_CHANNELS


@torch.no_grad()
def start_as_filterbank(codec: WaveformCodec, is_new: bool) -> None:
    """Set and freeze the layers before the last strided convolution, if they have room. Any step would undo them."""
    assert isinstance(codec.config.network, WaveformConfig)
    if not _has_room(codec.config.network):
        say("tokenizer: this encoder has no room for the filterbank, so all its layers are learned")
        return
    layers: list[Any] = list(codec.encoder.convolutions)
    _, filters, rectifier, _, last = layers[-LATE_LAYERS:]
    block = _set_gathering(_cleared(layers[:-LATE_LAYERS]))
    _cleared([filters, rectifier])
    _set_filters(filters, FILTER_GAIN * _bands(rectifier, FILTER_HOP, codec.sample_rate), block)
    if is_new:  # the layer after it was drawn for inputs around 0, and these lie between −1 and 0
        last.bias.copy_(last.weight.mul_(2).sum(dim=(1, 2)) / 3)


@torch.no_grad()
def shorten_filterbank(encoder: Encoder) -> None:
    """If the early stages only gather samples, put layers in their place that do the same for a small part of the work.

    They pad the last millisecond of a clip in another way. The encoder is then no longer one to save.
    """
    layers = list(encoder.convolutions.named_children())
    early = nn.ModuleList(layer for _, layer in layers[:-LATE_LAYERS])
    if encoder.get_parameter("convolutions.0.weight").max() != CARRIER_GAIN:
        return
    block = _set_gathering(_cleared(list(expected := deepcopy(early))))
    if not all(map(torch.equal, early.parameters(), expected.parameters())):
        return
    channels, stages = early[-1].get_parameter("shortcut.weight").shape[0], len(early) // 3
    short: list[Any] = [ReflectedConv(1, channels, block, block)]
    for _ in range(stages):  # each ELU on the way bends the quietest samples, and so it must here
        short += [nn.ELU(), ReflectedConv(channels, channels, 1)]
    _cleared(short)[0].weight[: 2 * block, 0] = CARRIER_GAIN * _both_signs(torch.eye(block))
    for difference in short[2::2]:
        _set_filters(difference, _both_signs(torch.eye(block)), block)
    named = [(f"gathering{number}", each.to(encoder.output.weight)) for number, each in enumerate(short)]
    encoder.convolutions = nn.Sequential(OrderedDict(named + layers[-LATE_LAYERS:]))


def _cleared(layers: list[Any]) -> list[Any]:
    for parameter in nn.ModuleList(layers).parameters():
        parameter.zero_().requires_grad_(False)
    return layers


def _set_gathering(layers: list[Any]) -> int:
    """Return how many samples a step then holds. After the first layer, a stage is a unit, an ELU and a convolution."""
    first, block = layers[0], 1
    first.weight[:2, 0, first.kernel_size[0] // 2] = torch.tensor([CARRIER_GAIN, -CARRIER_GAIN])
    for unit in layers[1::3]:
        nn.init.dirac_(unit.shortcut.weight)
    for strided in layers[3::3]:
        stride = strided.stride[0]
        own = torch.eye(2 * stride * block)[(stride - stride // 2) * block :][: stride * block]
        _set_filters(strided, _both_signs(own), block)
        block *= stride
    return block


def _set_filters(layer: nn.Conv1d, filters: Tensor, block: int) -> None:
    """Make a layer apply (outputs, samples) `filters` to a signal whose every step holds `block` samples."""
    taps = filters.unflatten(1, (-1, block)).mT
    layer.weight[: len(taps), : 2 * block] = torch.cat([taps, -taps], dim=1)


def _bands(unit: ResidualUnit, hop: int, sample_rate: int) -> Tensor:
    """Set the unit that turns filters' outputs into levels, and return those filters, as (outputs, 2 · hop)."""
    width, times = unit.shortcut.in_channels, torch.arange(2 * hop) - hop + 0.5
    places = torch.arange(SLOW_WINDOW // 2 - hop, hop - SLOW_WINDOW // 2, SLOW_SPACING) + SLOW_SPACING / 2
    slow = _hann(times - places[:, None], SLOW_WINDOW)
    count = min(width // len(LEVELS) - len(PITCH_HERTZ), width // 2 - len(places))
    mels = torch.linspace(math.log1p(LOWEST_HERTZ / 700), math.log1p(HIGHEST_HERTZ / 700), count)
    hertz = 700 * mels.expm1()
    windows = _hann(times, (1.6 * sample_rate / hertz.diff(prepend=hertz[:1] - 75)).clamp(hop, 2 * hop)[:, None])
    angles = 2 * math.pi * hertz[:, None] * times / sample_rate

    # (|cosine| + |sine|) / 2 is the sum of their ReLUs, less half of their sum, which the shortcut gives.
    pairs = torch.eye(count).repeat(1, 2)
    unit.narrow.weight[:count, : 2 * count, 1] = pairs
    pitch = _pitch_filters(places, hop, sample_rate)
    unit.narrow.weight[count : count + len(pitch), 2 * count : 2 * (count + len(places))] = torch.cat(
        [pitch, -pitch], 1
    )
    sums = torch.block_diag(torch.eye(count), torch.eye(len(PITCH_HERTZ)).repeat_interleave(PITCH_PHASES, 1) / 2)
    usual = CARRIER_GAIN * FILTER_GAIN * _usual_level(torch.cat([hertz, torch.tensor(PITCH_HERTZ)]))
    gains = torch.cat([torch.diag(-1 / (level * usual)) for level in LEVELS])
    unit.widen.weight[: len(gains), : sums.shape[1], 0] = gains @ sums
    unit.shortcut.weight[: len(gains), : 2 * count, 0] = gains[:, :count] @ pairs / -2
    return torch.cat([windows * angles.cos(), windows * angles.sin(), _both_signs(slow)])


def _pitch_filters(places: Tensor, hop: int, sample_rate: int) -> Tensor:
    """(bands · phases, slow samples, 3): Gabor filters over three steps, whose slow samples overlap."""
    steps = torch.tensor([-1, 0, 1])
    times = places[:, None] + hop * steps
    window = _hann(times, 4 * hop) * ((times / hop).round().clamp(-1, 1) == steps)
    phases = torch.arange(PITCH_PHASES)[:, None, None] / PITCH_PHASES
    turns = torch.tensor(PITCH_HERTZ)[:, None, None, None] * times / sample_rate + phases
    return (window / window.sum() * (2 * math.pi * turns).cos()).flatten(0, 1)


def _usual_level(hertz: Tensor) -> Tensor:
    """Speech's long-term spectrum, roughly: level up to 500 Hz, and then falling 6 dB an octave."""
    return 0.0015 / (hertz / 500).clamp(1, 8)


def _hann(times: Tensor, length: Tensor | int) -> Tensor:
    """Windows of area 1 around time 0."""
    return (1 + (2 * math.pi * times / length).cos()) * (times.abs() < length / 2) / length


def _both_signs(filters: Tensor) -> Tensor:
    return torch.cat([filters, -filters])
