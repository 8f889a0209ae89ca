"""The terms of the paper's objective (its appendix B), in its own form or in that of the released code."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional

from varstok_recipes.training.spectra import mel_spectrogram
from varstok_recipes.waveform.config import LossConfig
from varstok_recipes.waveform.discriminators import DiscriminatorOutputs, Layers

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


def discriminator_loss(real: DiscriminatorOutputs, fake: DiscriminatorOutputs, config: LossConfig) -> Tensor:
    return _combine(lambda true, false: _hinge(true[-1]) + _hinge(-false[-1]), real, fake, config)


def adversarial_loss(fake: DiscriminatorOutputs, config: LossConfig) -> Tensor:
    return _combine(lambda _, false: _hinge(false[-1]), fake, fake, config)


def matching_loss(real: DiscriminatorOutputs, fake: DiscriminatorOutputs, config: LossConfig) -> Tensor:
    def distance(true: Layers, false: Layers) -> Tensor:
        layers = torch.stack([functional.l1_loss(made, seen.detach()) for seen, made in zip(true, false, strict=True)])
        return layers.float().mean() if config.averaging == "paper" else layers.float().sum()

    return _combine(distance, real, fake, config)


def _hinge(scores: Tensor) -> Tensor:
    return (1 - scores.float()).relu().mean()


def _combine(
    loss: Callable[[Layers, Layers], Tensor], real: DiscriminatorOutputs, fake: DiscriminatorOutputs, config: LossConfig
) -> Tensor:
    families = [torch.stack(list(map(loss, *family))) for family in zip(real, fake, strict=True)]
    if config.averaging == "paper":
        return torch.cat(families).mean()
    return torch.stack([family.mean() for family in families]).sum()
