"""EnCodec's SEANet encoder, not causal."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils import rnn

from varstok.codecs.waveform.layers import TimeConv
from varstok.config import WaveformConfig

# A convolution window is short enough for its activations to stay in the cache.
CONVOLUTION_WINDOW_SAMPLES = 48_000
SEQUENCE_WINDOW_FRAMES = 3000
# Neither the convolutions before the LSTM nor the one after it reach farther than this.
REACH_FRAMES = 3
# A bidirectional LSTM cannot hand its state on, so it warms up over this many frames on each side of a window.
WARM_UP_FRAMES = 150
SPEECH_RMS = 0.05


class ReflectedConv(TimeConv):
    """Gives ceil(time / stride) steps. The odd sample of padding goes on the left; the right fills the last step."""

    def forward(self, signal: Tensor) -> Tensor:
        length, padding = signal.shape[1], self.kernel_size[0] - self.stride[0]
        left, right = padding - padding // 2, padding // 2 + -length % self.stride[0]
        if left or right:
            shortfall = max(left, right) + 1 - length
            long = functional.pad(signal, (0, 0, 0, shortfall)) if shortfall > 0 else signal
            padded = torch.cat([long[:, 1 : left + 1].flip(1), long, long[:, -right - 1 : -1].flip(1)], 1)
            signal = padded[:, : left + length + right]
        return super().forward(signal)


class ResidualUnit(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.narrow = ReflectedConv(width, width // 2, 3)
        self.widen = ReflectedConv(width // 2, width, 1)
        self.shortcut = ReflectedConv(width, width, 1)

    def forward(self, signal: Tensor) -> Tensor:
        return self.shortcut(signal) + self.widen(functional.elu(self.narrow(functional.elu(signal))))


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
        """The LSTM, which leaves a GPU idle on one clip, takes all at once. No clip is padded."""
        # A CPU keeps a window in its cache, and a GPU is quicker with no windows.
        window = math.ceil((CONVOLUTION_WINDOW_SAMPLES if waveforms[0].is_cpu else max(map(len, waveforms))) / self.hop)
        features = [_in_windows(self._convolve, each[None], window, REACH_FRAMES, self.hop)[0] for each in waveforms]
        memories = rnn.unpack_sequence(self.lstm(rnn.pack_sequence(features, enforce_sorted=False))[0])
        return [self._project((each + memory)[None])[0] for each, memory in zip(features, memories, strict=True)]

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

    def _recur(self, features: Tensor) -> Tensor:
        return features + self.lstm(features)[0]

    def _project(self, features: Tensor) -> Tensor:
        return self.output(functional.elu(features)).float()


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
