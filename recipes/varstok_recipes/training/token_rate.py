"""Holding the token rate in training. Left alone, an encoder makes its frames alike, and the rate falls."""

import warnings

import torch
from torch import Tensor

from varstok.clustering import cluster_batch
from varstok.codecs.base import Codec
from varstok.errors import VarstokError
from varstok_recipes.training.processes import mean_over_processes

GAIN, LEAST_GAIN_SHARE = 0.04, 0.1
"""How far a step moves the threshold for a shortfall of 100%. It falls with the learning rate. Both were tuned."""
NEAR = 0.08
PATIENCE_STEPS = 100
"""A rate is warned of once it has been within the share NEAR of a limit for this long."""


def steer_threshold(threshold: Tensor, rate: Tensor, target: float, learning_rate_share: Tensor | float) -> None:
    """An integral controller: a higher threshold gives more tokens."""
    shortfall = (1 - mean_over_processes(rate) / target).nan_to_num()
    share = torch.as_tensor(learning_rate_share).clamp(min=LEAST_GAIN_SHARE)
    threshold.add_(GAIN * share * shortfall).clamp_(0, 1)


def keep_threshold(codec: Codec, threshold: Tensor) -> None:
    """Make the steered threshold the codec's own, with which it is saved."""
    codec.quantizer.clustering = codec.quantizer.clustering.replace(threshold=round(float(threshold), 4))


class RateLimits:
    """The rates at which clustering no longer follows the speech, as every frame joins a seed, or none does."""

    def __init__(self, codec: Codec, target: float | None) -> None:
        clustering = codec.config.clustering
        self._floor, self._ceiling = codec.frame_rate / clustering.max_span, codec.frame_rate
        if clustering.variant != "optimal":  # clusters grow from seeds in no order, and leave gaps
            frames = torch.randn(8, 250, 8, generator=torch.Generator().manual_seed(0))
            durations = cluster_batch(frames, clustering.replace(penalty=0), threshold=0)
            self._floor = codec.frame_rate * float((durations > 0).float().mean())
        self._watching = clustering.variable
        self._usual_at: int | None = None
        if target and self._watching and not self._floor < target < self._ceiling:
            raise VarstokError(
                f"a token rate of {target:g} is out of reach; "
                f"choose from {self._floor:.0f} to {self._ceiling:.0f}, or another max_span"
            )

    def watch(self, rate: float, step: int) -> None:
        """Warn once, if the rate stays near either."""
        low = rate < (1 + NEAR) * self._floor
        if self._usual_at is None or not (low or rate > (1 - NEAR) * self._ceiling):
            self._usual_at = step
        elif self._watching and step - self._usual_at >= PATIENCE_STEPS:
            self._watching = False
            warnings.warn(
                f"the token rate sits at {rate:.1f} a second, near its {'floor' if low else 'ceiling'} of "
                f"{self._floor if low else self._ceiling:.0f}, so tokens hardly follow the speech; "
                f"set tokenizer_training.token_rate, or a {'higher' if low else 'lower'} threshold",
                stacklevel=1,
            )
