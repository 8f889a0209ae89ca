"""One pass through a GAN's discriminators, for both their own loss and the generator's."""

from collections.abc import Iterable

from torch import Tensor, nn


def backward_both(
    objective: Tensor, generator: Iterable[nn.Parameter], discriminator_loss: Tensor, discriminators: nn.Module
) -> None:
    """Add the gradient of `objective` to the generator's parameters, and that of their own loss to the discriminators.

    The two losses share the graph of the generated sound's pass through the discriminators. Each is followed only as
    far as its own side's parameters need, so neither side learns from the other's loss, and no work is spent on it.
    """
    discriminator_loss.backward(inputs=list(discriminators.parameters()), retain_graph=True)
    objective.backward(inputs=[each for each in generator if each.requires_grad])
