"""The terms of the paper's objective (its appendix B), in its own form or in that of the released code."""

from torch import Tensor

from varstok.quantizer import Quantized
from varstok_recipes.training.spectra import mel_spectrogram
from varstok_recipes.waveform.config import LossConfig

MEL_FLOOR = 1e-7


def mel_loss(real: Tensor, fake: Tensor, sample_rate: int, config: LossConfig) -> Tensor:
    """(batch, samples) waveforms in."""
    mels = [mel_spectrogram(waveforms, sample_rate) for waveforms in (real, fake)]
    if config.log_mel:
        mels = [mel.clamp(min=MEL_FLOOR).log() for mel in mels]
    return (mels[0] - mels[1]).abs().mean()


def commitment_loss(quantized: Quantized, config: LossConfig) -> Tensor:
    """The paper's sum of norms is for one clip."""
    return quantized.commitment if config.commitment == "mean_square" else quantized.distances.sum(dim=1).mean()
