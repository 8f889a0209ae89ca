"""The terms of the paper's objective (its appendix B), in its own form or in that of the released code."""

import torch
from torch import Tensor

from varstok_recipes.training.spectra import mel_spectrogram
from varstok_recipes.waveform.config import LossConfig

MEL_FLOOR = 1e-7


def mel_loss(real: Tensor, fake: Tensor, sample_rate: int, config: LossConfig) -> Tensor:
    """(batch, samples) waveforms in."""
    mels = [mel_spectrogram(waveforms, sample_rate) for waveforms in (real, fake)]
    if config.log_mel:
        mels = [mel.clamp(min=MEL_FLOOR).log() for mel in mels]
    return (mels[0] - mels[1]).abs().mean()


def commitment_loss(offsets: Tensor, clips: int, config: LossConfig) -> Tensor:
    """From the (tokens, dimensions) offsets of clusters from their codes. The sum of norms is for one clip."""
    if config.commitment == "mean_square":
        return offsets.square().mean()
    return torch.linalg.vector_norm(offsets, dim=1).sum() / clips
