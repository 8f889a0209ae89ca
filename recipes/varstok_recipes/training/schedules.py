"""Learning rates as a share of their peak."""

import math
from typing import Literal

Decay = Literal["linear", "cosine"]

LINEAR_DECAY_SHARE = 0.7
"""The linear schedule holds its peak, and falls to zero over this last share of training."""


def learning_rate_share(decay: Decay, step: int, warmup_steps: int, progress: float) -> float:
    """After the warm-up, "linear" holds its peak for a while and then falls straight to nothing."""
    warmth = min(1.0, (step + 1) / max(1, warmup_steps))
    if decay == "cosine":
        return warmth * (1 + math.cos(math.pi * progress)) / 2
    return warmth * min(1.0, (1 - progress) / LINEAR_DECAY_SHARE)
