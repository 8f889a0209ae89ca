"""The adversarial and feature-matching losses, in the paper's form or in that of the released code."""

from collections.abc import Callable
from typing import Literal, Protocol

import torch
from torch import Tensor
from torch.nn import functional

from varstok_recipes.waveform.discriminators.networks import DiscriminatorOutputs, Layers


class LossConfig(Protocol):
    @property
    def averaging(self) -> Literal["paper", "released"]: ...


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
