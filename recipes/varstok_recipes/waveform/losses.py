"""The terms of the objective that need no discriminator: the paper's (its appendix B), and those that `quick` adds."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.convnext import ConvNext
from varstok.codecs.waveform.decoder import MAX_MAGNITUDE, FourierHead
from varstok.config import QuantizerConfig
from varstok.quantizer import Quantized
from varstok_recipes.alignment.forced_alignment import PHONE_STATES
from varstok_recipes.training.spectra import mel_filters, mel_spectrogram
from varstok_recipes.waveform.chunks import UNKNOWN_PHONE
from varstok_recipes.waveform.config import LossConfig

MEL_FLOOR = 1e-7
SCALES = {64: 8, 128: 16, 256: 32, 512: 64, 1024: 100, 2048: 200}
"""FFT sizes, each with its number of mel bands."""
BAND_FLOOR, ROOT_FLOOR, ROOT_WEIGHT = 5e-4, 1e-5, 4
"""All three were tuned. The floors keep the loss from spending tokens on what is too quiet to hear."""
PROBE_WIDTH, PROBE_LAYERS = 128, 2
PITCH_BINS, PITCH_RANGE, PITCH_BLUR = 64, (-1.3, 1.7), 0.04
"""In octaves from 150 Hz: about 60 to 490 Hz, in bins and with a blur of about half a semitone."""


def mel_loss(real: Tensor, fake: Tensor, sample_rate: int, config: LossConfig) -> Tensor:
    """The L1 distance between the mel spectrograms of (batch, samples) waveforms."""
    mels = [mel_spectrogram(waveforms, sample_rate) for waveforms in (real, fake)]
    if config.log_mel:
        mels = [mel.clamp(min=MEL_FLOOR).log() for mel in mels]
    return (mels[0] - mels[1]).abs().mean()


def spectral_loss(real: Tensor, fake: Tensor, sample_rate: int) -> Tensor:
    """DAC's log-mel loss at several scales (Kumar et al., 2023), and one on the roots of the magnitudes.

    The short windows hold timing. The long ones, with the second term, hold the harmonics and so the pitch.
    """
    terms = []
    with torch.autocast(real.device.type, enabled=False):
        for size, bands in SCALES.items():
            filters = mel_filters(sample_rate, size, bands, real.device).T
            true, made = (_unit_magnitudes(each, size) for each in (real, fake))
            terms.append(functional.l1_loss((made @ filters + BAND_FLOOR).log(), (true @ filters + BAND_FLOOR).log()))
            terms.append(ROOT_WEIGHT * functional.l1_loss((made + ROOT_FLOOR).sqrt(), (true + ROOT_FLOOR).sqrt()))
    return torch.stack(terms).sum() / len(SCALES)


def _unit_magnitudes(waveforms: Tensor, size: int) -> Tensor:
    """(batch, time, bins), scaled so that noise has the same level at every size."""
    window = torch.hann_window(size, device=waveforms.device) / (3 * size / 8) ** 0.5
    return torch.fft.rfft(waveforms.unfold(1, size, size // 4) * window).abs()


def magnitude_loss(real: Tensor, spectra: Tensor, head: FourierHead) -> Tensor:
    """The RMS error in the roots of the magnitudes that the head predicts, given its (batch, time, bins · 2) `spectra`.

    Through the inverse STFT, harmonics gain little until their phases are right too. Here they gain at once.
    """
    size = len(head.window)
    left = (size - head.hop) // 2
    frames = functional.pad(real, (left, size - head.hop - left)).unfold(1, size, head.hop)
    log_magnitudes = spectra.chunk(2, -1)[0].clamp(max=math.log(MAX_MAGNITUDE))
    return functional.mse_loss((log_magnitudes / 2).exp(), torch.fft.rfft(frames * head.window).abs().sqrt()).sqrt()


class _Probe(nn.Module):
    """A small network that classifies each frame from the code vectors around it."""

    def __init__(self, quantizer: QuantizerConfig, classes: int) -> None:
        super().__init__()
        self._scale = quantizer.dimensions**0.5 if quantizer.unit_length else 1.0
        self.body = ConvNext(quantizer.dimensions, PROBE_WIDTH, PROBE_LAYERS, kernel=5)
        self.head = nn.Linear(PROBE_WIDTH, classes)

    def logits(self, frames: Tensor) -> Tensor:
        """(batch, time, dimensions) → (batch · time, classes)."""
        return self.head(self.body(self._scale * frames)).flatten(0, 1).float()


class PhoneLoss(_Probe):
    """Makes the tokens carry the words, which a spectral loss values no more than any other sound."""

    def __init__(self, quantizer: QuantizerConfig) -> None:
        super().__init__(quantizer, PHONE_STATES)

    def forward(self, frames: Tensor, phones: Tensor) -> Tensor:
        """From (batch, time, dimensions) code vectors and (batch, time) phone states."""
        logits = self.logits(frames)
        total = functional.cross_entropy(logits, phones.flatten(), ignore_index=UNKNOWN_PHONE, reduction="sum")
        return total / phones.numel()


class PitchLoss(_Probe):
    """Makes the tokens carry the pitch. Targets are blurred over nearby bins, as in CREPE (Kim et al., 2018)."""

    def __init__(self, quantizer: QuantizerConfig) -> None:
        super().__init__(quantizer, PITCH_BINS + 1)  # the last is for unvoiced frames

    def forward(self, frames: Tensor, pitch: Tensor) -> Tensor:
        """From (batch, time, dimensions) code vectors and (batch, time) octaves, which are NaN where unvoiced."""
        octaves, centres = pitch.reshape(-1, 1), torch.linspace(*PITCH_RANGE, PITCH_BINS, device=pitch.device)
        near = (-0.5 * ((octaves.nan_to_num() - centres) / PITCH_BLUR).square()).softmax(dim=1)
        unvoiced = octaves.isnan()
        return functional.cross_entropy(self.logits(frames), torch.cat([near * ~unvoiced, unvoiced], dim=1))


def commitment_loss(quantized: Quantized, config: LossConfig) -> Tensor:
    """The commitment loss: the released code's mean square, or the paper's sum of norms over one clip."""
    return quantized.commitment if config.commitment == "mean_square" else quantized.distances.sum(dim=1).mean()
