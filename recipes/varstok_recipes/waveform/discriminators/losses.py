"""The adversarial and feature-matching losses, in the paper's form or in that of the released code.

The period and resolution families have hinge losses. DAC's has least-squares losses, and its scores are not matched.
"""

from typing import Literal, Protocol

import torch
from torch import Tensor
from torch.nn import functional

from varstok_recipes.waveform.discriminators.networks import DiscriminatorOutputs, Layers

DAC = 2
"""That family's place in `DiscriminatorOutputs`."""


class LossConfig(Protocol):
    @property
    def averaging(self) -> Literal["paper", "released"]: ...


def discriminator_loss(real: DiscriminatorOutputs, fake: DiscriminatorOutputs, config: LossConfig) -> Tensor:
    """How far the discriminators are from calling `real` real and `fake` fake."""
    return _combine(_score_losses(real, as_real=True), config) + _combine(_score_losses(fake, as_real=False), config)


def adversarial_loss(fake: DiscriminatorOutputs, config: LossConfig) -> Tensor:
    """How far the discriminators are from calling `fake` real."""
    return _combine(_score_losses(fake, as_real=True), config)


def matching_loss(real: DiscriminatorOutputs, fake: DiscriminatorOutputs, config: LossConfig) -> Tensor:
    """The L1 distance between the feature maps of `real` and `fake`. No gradient reaches `real`."""

    def distance(true: Layers, false: Layers, family: int) -> Tensor:
        pairs = list(zip(true, false, strict=True))[: -1 if family == DAC else None]
        layers = torch.stack([functional.l1_loss(made, seen.detach()) for seen, made in pairs]).float()
        return layers.mean() if config.averaging == "paper" else layers.sum()

    families = enumerate(zip(real, fake, strict=True))
    return _combine(
        [[distance(*pair, family) for pair in zip(*both, strict=True)] for family, both in families], config
    )


def _score_losses(outputs: DiscriminatorOutputs, as_real: bool) -> list[list[Tensor]]:
    def loss(scores: Tensor, family: int) -> Tensor:
        if family == DAC:
            return (1 - scores if as_real else scores).square().mean()
        return (1 - scores if as_real else 1 + scores).relu().mean()

    return [[loss(layers[-1].float(), family) for layers in members] for family, members in enumerate(outputs)]


def _combine(losses: list[list[Tensor]], config: LossConfig) -> Tensor:
    """The paper takes the mean of all. The code adds the mean of each of its own families to the sum of DAC's."""
    families = [torch.stack(members) for members in losses]
    if config.averaging == "paper":
        return torch.cat(families).mean()
    return torch.stack([each.sum() if family == DAC else each.mean() for family, each in enumerate(families)]).sum()
