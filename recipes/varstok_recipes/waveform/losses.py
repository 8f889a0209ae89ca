"""The terms of the paper's objective (its appendix B), in its own form or in that of the released code."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.convnext import ConvNext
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
PHONE_WIDTH, PHONE_LAYERS = 128, 2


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


class PhoneLoss(nn.Module):
    """Makes the tokens carry the words, which a spectral loss values no more than any other sound."""

    def __init__(self, quantizer: QuantizerConfig) -> None:
        super().__init__()
        self._scale = quantizer.dimensions**0.5 if quantizer.unit_length else 1.0
        self.body = ConvNext(quantizer.dimensions, PHONE_WIDTH, PHONE_LAYERS, kernel=5)
        self.head = nn.Linear(PHONE_WIDTH, PHONE_STATES)

    def forward(self, frames: Tensor, phones: Tensor) -> Tensor:
        """The cross-entropy of (batch, time) phone states, given (batch, time, dimensions) code vectors."""
        logits = self.head(self.body(self._scale * frames)).flatten(0, 1)
        total = functional.cross_entropy(logits.float(), phones.flatten(), ignore_index=UNKNOWN_PHONE, reduction="sum")
        return total / phones.numel()


def commitment_loss(quantized: Quantized, config: LossConfig) -> Tensor:
    """The commitment loss: the released code's mean square, or the paper's sum of norms over one clip."""
    return quantized.commitment if config.commitment == "mean_square" else quantized.distances.sum(dim=1).mean()
