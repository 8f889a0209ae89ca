"""Small discriminators, which two processor cores can afford."""

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.source_filter.signal.layout import SAMPLE_RATE
from varstok_recipes.training.spectra import MEL_BINS, mel_spectrogram

SLOPE = 0.2
MAGNITUDE_FLOOR = 1e-4
MEL_FLOOR = 1e-2


class DiscriminatorOutput(NamedTuple):
    score: Tensor
    """High for what seems real."""
    features: list[Tensor]
    """What real and made speech should agree in. Their pulses do not line up, so fine timing is averaged away."""


class Discriminators(nn.Module):
    def __init__(self, waveform: bool) -> None:
        super().__init__()
        self.spectral = nn.ModuleList(
            [
                _SpectralDiscriminator(fft_size=96, hop=24, bins=46, pooled_steps=4),
                _SpectralDiscriminator(fft_size=384, hop=128, bins=184, pooled_steps=1),
                _SpectralDiscriminator(fft_size=1280, hop=320, bins=320, pooled_steps=1),
            ]
        )
        self.envelope = _SequenceDiscriminator([MEL_BINS, 96, 96, 96], kernel=3, stride=1)
        self.waveform = _SequenceDiscriminator([1, 24, 64, 128, 128], kernel=9, stride=4) if waveform else None

    def forward(self, sound: Tensor, real: Tensor) -> list[DiscriminatorOutput]:
        """Score (batch, samples) sound. The mel discriminator hears it less `real`'s mean, so it learns no voice."""
        outputs = [discriminator(sound) for discriminator in self.spectral]
        outputs.append(self.envelope(log_mel(sound) - log_mel(real).mean(dim=-1, keepdim=True)))
        if self.waveform:
            emphasized = sound[:, None, 1:] - 0.8 * sound[:, None, :-1]
            emphasized[::2] *= -1  # which way the pulses point depends on the microphone's wiring
            outputs.append(DiscriminatorOutput(self.waveform(torch.asinh(50 * emphasized)).score, []))
        return outputs


def log_mel(sound: Tensor) -> Tensor:
    return (mel_spectrogram(sound, SAMPLE_RATE) + MEL_FLOOR).log()


def _log_spectra(sound: Tensor, fft_size: int, hop: int, bins: int) -> Tensor:
    window = torch.hann_window(fft_size, device=sound.device)
    spectra = torch.fft.rfft(sound.unfold(1, fft_size, hop) * (window / window.norm()))[..., :bins]
    return (spectra.real.square() + spectra.imag.square() + MAGNITUDE_FLOOR**2).log() / 4


class _SpectralDiscriminator(nn.Module):
    def __init__(self, fft_size: int, hop: int, bins: int, pooled_steps: int) -> None:
        super().__init__()
        self._fft_size, self._hop, self._bins, self._pooled_steps = fft_size, hop, bins, pooled_steps
        self.first = nn.Conv2d(1, 16, 5, stride=2, padding=2)
        self.heights = nn.Parameter(torch.zeros(16, 1, (bins + 1) // 2))
        self.layers = nn.ModuleList([nn.Conv2d(16, 32, 3, stride=2, padding=1), nn.Conv2d(32, 32, 3, 2, padding=1)])
        self.head = nn.Conv2d(32, 1, 3, padding=1)
        _keep_scale(self)

    def forward(self, sound: Tensor) -> DiscriminatorOutput:
        image = (_log_spectra(sound, self._fft_size, self._hop, self._bins) + 2.5)[..., None].permute(0, 3, 1, 2)
        hidden = functional.leaky_relu(
            self.first(image).contiguous(memory_format=torch.channels_last) + self.heights, SLOPE
        )
        features = []
        for layer in self.layers:
            hidden = functional.leaky_relu(layer(hidden), SLOPE)
            features.append(
                functional.avg_pool2d(hidden, (self._pooled_steps, 1)) if self._pooled_steps > 1 else hidden
            )
        return DiscriminatorOutput(self.head(hidden), features)


class _SequenceDiscriminator(nn.Module):
    def __init__(self, widths: list[int], kernel: int, stride: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(nn.Conv1d(*pair, kernel, stride, kernel // 2) for pair in pairwise(widths))
        self.head = nn.Conv1d(widths[-1], 1, 3, padding=1)
        _keep_scale(self)

    def forward(self, hidden: Tensor) -> DiscriminatorOutput:
        features = []
        for layer in self.layers:
            hidden = functional.leaky_relu(layer(hidden), SLOPE)
            features.append(hidden)
        return DiscriminatorOutput(self.head(hidden), features)


def _keep_scale(discriminator: nn.Module) -> None:
    for name, layer in discriminator.named_modules():
        if isinstance(layer, nn.Conv1d | nn.Conv2d) and name != "head":
            nn.init.kaiming_normal_(layer.weight, SLOPE)
