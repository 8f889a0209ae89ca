"""EnCodec's SEANet encoder, not causal.

Its signals are (batch, time, channels), the layout that the fastest CPU and GPU kernels work in.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.waveform.packing import (
    DEVICE_WINDOW_FRAMES,
    GAP_FRAMES,
    REACH_FRAMES,
    Spans,
    in_packed_windows,
    packed_lstm,
)
from varstok.config import WaveformConfig

# A convolution window is short enough for its activations to stay in the cache.
CONVOLUTION_WINDOW_SAMPLES = 48_000
SEQUENCE_WINDOW_FRAMES = 3000
SHORTEST_PACKED_FRAMES = 4
"""A clip no longer than this has too few steps to reflect, and is padded with zeros first."""
# A bidirectional LSTM cannot hand its state on, so it warms up over this many frames on each side of a window.
WARM_UP_FRAMES = 150
SPEECH_RMS = 0.05
"""About the level of speech, for which the first and last layers' initial weights are scaled."""


class TimeConv(nn.Conv1d):
    def forward(self, signal: Tensor) -> Tensor:
        return self.convolve(signal, int(self.padding[0]))

    def convolve(self, signal: Tensor, zeros: int) -> Tensor:
        # Only 2-D convolutions take a channels-last view as it is; a 1-D one would transpose it there and back.
        image, kernel = signal.contiguous()[:, None].permute(0, 3, 1, 2), self.weight[:, :, None]
        stride, padding = (1, self.stride[0]), (0, zeros)
        mixed = functional.conv2d(image, kernel, self.bias, stride, padding, groups=self.groups)
        return mixed.permute(0, 2, 3, 1).squeeze(1)  # the gradient of an index would be a copy in the other layout


class _Reflect(torch.autograd.Function):
    """Reflection padding in time. Made of slices, its gradient would fill and add three tensors of the full size."""

    @staticmethod
    def forward(context: Any, signal: Tensor, left: int, right: int) -> Tensor:
        context.sides = left, right
        return torch.cat([signal[:, 1 : left + 1].flip(1), signal, signal[:, -right - 1 : -1].flip(1)], 1)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        left, right = context.sides
        end = gradient.shape[1] - right
        inner = gradient[:, left:end].clone(memory_format=torch.contiguous_format)
        inner[:, 1 : left + 1].add_(gradient[:, :left].flip(1))
        inner[:, -right - 1 : -1].add_(gradient[:, end:].flip(1))
        return inner, None, None


class ReflectedConv(TimeConv):
    """Gives ceil(time / stride) steps. The odd sample of padding goes on the left; the right fills the last step."""

    def forward(self, signal: Tensor, spans: Spans | None = None) -> Tensor:
        """With `spans`, the signal is a window of packed clips, whose gaps are overwritten."""
        length, stride = signal.shape[1], self.stride[0]
        padding = self.kernel_size[0] - stride
        left, right = padding - padding // 2, padding // 2 + -length % stride
        if padding and spans:
            spans.reflect(signal, left, padding // 2 + stride - 1)
            return self.convolve(signal, left)
        if left or right:
            shortfall = max(left, right) + 1 - length
            long = functional.pad(signal, (0, 0, 0, shortfall)) if shortfall > 0 else signal
            padded = _Reflect.apply(long, left, right)
            signal = padded[:, : left + length + right] if shortfall > 0 else padded
        return self.convolve(signal, 0)


class ResidualUnit(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.narrow = ReflectedConv(width, width // 2, 3)
        self.widen = ReflectedConv(width // 2, width, 1)
        self.shortcut = ReflectedConv(width, width, 1)

    def forward(self, signal: Tensor, spans: Spans | None = None) -> Tensor:
        return self.shortcut(signal) + self.widen(functional.elu(self.narrow(functional.elu(signal), spans)))


class Encoder(nn.Module):
    def __init__(self, config: WaveformConfig, dimensions: int) -> None:
        super().__init__()
        self.hop = config.hop
        width = config.encoder_width
        layers: list[nn.Module] = [ReflectedConv(1, width, 7)]
        for stride in config.strides:
            layers += [ResidualUnit(width), nn.ELU(), ReflectedConv(width, 2 * width, 2 * stride, stride)]
            width *= 2
        self.convolutions = nn.Sequential(*layers)
        hidden = width // 2 if config.bidirectional else width
        self.lstm = nn.LSTM(width, hidden, 2, batch_first=True, bidirectional=config.bidirectional)
        self.output = ReflectedConv(width, dimensions, 7)
        self._initialize()

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) → (batch, ceil(samples / hop), dimensions)."""
        return self._project(self._recur(self._convolve(waveforms)))

    @torch.no_grad()
    def embed(self, waveform: Tensor) -> Tensor:
        """`forward` on one clip of any length, with only a window's activations in memory."""
        if not waveform.is_cpu:
            return self.embed_batch([waveform])[0]
        window = math.ceil(CONVOLUTION_WINDOW_SAMPLES / self.hop)
        features = _in_windows(self._convolve, waveform[None], window, REACH_FRAMES, self.hop)
        if self.lstm.bidirectional:
            features = _in_windows(self._recur, features, SEQUENCE_WINDOW_FRAMES, WARM_UP_FRAMES)
        else:
            state = None
            for block in features.split(SEQUENCE_WINDOW_FRAMES, 1):
                memory, state = self.lstm(block, state)
                block += memory
        return _in_windows(self._project, features, SEQUENCE_WINDOW_FRAMES, REACH_FRAMES)[0]

    @torch.no_grad()
    def embed_batch(self, waveforms: Sequence[Tensor]) -> list[Tensor]:
        """`forward` on each clip alone, in shapes that do not depend on their lengths."""
        long = [each for each in waveforms if len(each) > SHORTEST_PACKED_FRAMES * self.hop]
        packed = iter(self._embed_packed(long) if long else [])
        return [
            next(packed) if len(each) > SHORTEST_PACKED_FRAMES * self.hop else self(each[None])[0] for each in waveforms
        ]

    def _embed_packed(self, waveforms: Sequence[Tensor]) -> list[Tensor]:
        samples = np.array([len(each) for each in waveforms])
        spans = Spans.in_frames(-(-samples // self.hop))
        gap = waveforms[0].new_zeros((GAP_FRAMES + 1) * self.hop)
        parts = [part for each in waveforms for part in (each, gap[: GAP_FRAMES * self.hop + -len(each) % self.hop])]
        signal = torch.cat([gap[self.hop :], *parts])
        cached = [math.ceil(CONVOLUTION_WINDOW_SAMPLES / self.hop) + GAP_FRAMES]
        sizes = cached if signal.is_cpu else DEVICE_WINDOW_FRAMES
        in_samples = Spans(spans.starts * self.hop, samples)
        features = in_packed_windows(self._convolve_packed, signal[:, None], in_samples, self.hop, sizes)
        with torch.autocast(features.device.type, enabled=False):
            features = features.to(next(self.lstm.parameters()).dtype)
            features += packed_lstm(self.lstm, features, spans)
        frames = in_packed_windows(self._project, features, spans, 1, sizes)
        return [frames[start : start + length] for start, length in zip(spans.starts, spans.lengths, strict=True)]

    @torch.no_grad()
    def _initialize(self) -> None:
        """Start speech at unit size inside. From torch's own start, biases drown it and all frames look alike."""
        for name, parameter in self.named_parameters():
            if "bias" in name:
                parameter.zero_()
            elif parameter.ndim == 3:
                nn.init.kaiming_uniform_(parameter, nonlinearity="linear")
        self.get_parameter("convolutions.0.weight").div_(SPEECH_RMS)
        self.output.weight.mul_(SPEECH_RMS)

    def _convolve(self, waveforms: Tensor) -> Tensor:
        return self.convolutions(waveforms[..., None].to(self.output.weight.dtype))

    def _convolve_packed(self, signal: Tensor, spans: Spans) -> Tensor:
        signal = signal.to(self.output.weight.dtype)
        for layer in self.convolutions:
            signal = layer(signal) if isinstance(layer, nn.ELU) else layer(signal, spans)
            if isinstance(layer, ReflectedConv):
                spans = spans.strided(layer.stride[0])
        return signal

    def _recur(self, features: Tensor) -> Tensor:
        # Under any autocast, cuDNN would run the LSTM in float16, whose gradients vanish with no loss scaler.
        with torch.autocast(features.device.type, enabled=False):
            features = features.to(next(self.lstm.parameters()).dtype)
            return features + self.lstm(features)[0]

    def _project(self, features: Tensor, spans: Spans | None = None) -> Tensor:
        return self.output(functional.elu(features).to(self.output.weight.dtype), spans).float()


def _in_windows(layers: Callable[[Tensor], Tensor], signal: Tensor, window: int, margin: int, hop: int = 1) -> Tensor:
    """Map (1, time, ...) to (1, ceil(time / hop), width) in windows of frames, whose margins are thrown away."""
    length = math.ceil(signal.shape[1] / hop)
    result = signal.new_empty(0)
    for start in range(0, length, window):
        first = max(0, start - margin)
        part = layers(signal[:, first * hop : (start + window + margin) * hop])
        if not start:
            result = part.new_empty(1, length, part.shape[2])
        result[:, start : start + window] = part[:, start - first :][:, :window]
    return result
