"""Schedules of the learning rate, and Muon (Jordan et al., 2024) for hidden matrices with AdamW for the rest.

torch.optim.Muon always works in bfloat16, which some processors run a hundred times slower. This one also takes
convolutions, and works on all the matrices of one shape at once.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import Any, Literal

import torch
from torch import Tensor, nn

Decay = Literal["linear", "cosine"]

LINEAR_DECAY_SHARE = 0.7
"""The linear schedule holds its peak, and falls to zero over this last share of training."""


def learning_rate_share(decay: Decay, step: int, warmup_steps: int, progress: float) -> float:
    """After the warm-up, "linear" holds its peak for a while and then falls straight to nothing."""
    warmth = min(1.0, (step + 1) / max(1, warmup_steps))
    if decay == "cosine":
        return warmth * (1 + math.cos(math.pi * progress)) / 2
    return warmth * min(1.0, (1 - progress) / LINEAR_DECAY_SHARE)


# These three are those of Jordan et al.
MOMENTUM = 0.95
NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
NEWTON_SCHULZ_STEPS = 5

SMALLEST_SIDE = 64
ADAM_RMS = 0.2
"""The usual size of AdamW's updates (Liu et al., 2025). Muon's are scaled to it, so one learning rate serves both."""


class Muon(torch.optim.AdamW):
    found_inf: Tensor | None = None

    def __init__(
        self,
        network: nn.Module,
        weight_decay: float,
        precision: torch.dtype,
        hidden: Sequence[Tensor] | None = None,
        every: int = 1,
    ) -> None:
        """`precision` is that of the orthogonalization. `hidden` defaults to the large linear layers but for heads.

        Orthogonalizing is a product with a preconditioner, which changes slowly and is most of the cost. On a CPU it is
        found once in `every` steps. Those then differ from one another, which a GPU's graph could not hold.
        """
        chosen = {id(each) for each in (_large_linear_weights(network) if hidden is None else hidden)}
        trained = [parameter for parameter in network.parameters() if parameter.requires_grad]
        groups: list[dict[str, Any]] = [
            {"params": [each for each in trained if id(each) not in chosen], "weight_decay": 0.0},
            {"params": [each for each in trained if id(each) in chosen], "weight_decay": weight_decay},
        ]
        super().__init__(groups, betas=(0.9, 0.98), fused=True)
        self._precision, self._every = precision, every if trained[0].is_cpu else 1

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        group = self.param_groups.pop()
        try:
            loss = super().step(closure)
        finally:
            self.param_groups.append(group)
        by_shape = defaultdict(list)
        for weight in group["params"]:
            if weight.grad is not None:
                by_shape[weight.shape].append(weight)
        for weights in by_shape.values():
            self._step_alike(weights, group["lr"], group["weight_decay"])
        return loss

    def _step_alike(self, weights: list[Any], rate: Tensor | float, weight_decay: float) -> None:
        for weight in weights:
            if "momentum" not in self.state[weight]:  # AdamW looks for a step when it loads a state
                self.state[weight] = {"momentum": torch.zeros_like(weight), "step": torch.zeros(())}
        momenta = [self.state[weight]["momentum"] for weight in weights]
        gradients = torch.stack([weight.grad for weight in weights])
        if self.found_inf is not None:
            gradients.masked_fill_(self.found_inf > 0, 0)
            rate = rate * (1 - self.found_inf)
        torch._foreach_lerp_(momenta, list(gradients), 1 - MOMENTUM)
        torch._foreach_lerp_(list(gradients), momenta, MOMENTUM)  # Nesterov's look ahead
        matrices = gradients.flatten(2)
        matrices = matrices.mT if matrices.shape[1] > matrices.shape[2] else matrices
        unit = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
        directions = _orthogonalize(unit.to(self._precision)) if self._every == 1 else self._precondition(weights, unit)
        matrices.copy_(directions).mul_(-rate * ADAM_RMS * math.sqrt(max(matrices.shape[1:])))
        torch._foreach_mul_(weights, 1 - rate * weight_decay)
        torch._foreach_add_(weights, list(gradients))

    def _precondition(self, weights: list[Any], unit: Tensor) -> Tensor:
        """The directions that `_orthogonalize` would give on a fresh step, and on the others ones of the same size."""
        state = self.state[weights[0]]
        step, state["step"] = int(state["step"]), state["step"] + 1
        is_fresh = step % self._every == 0 or not state["size"].all()
        if is_fresh:
            state["preconditioner"] = _preconditioner(unit)
        directions = state["preconditioner"].to(self._precision) @ unit.to(self._precision)
        size = directions.norm(dim=(1, 2), keepdim=True, dtype=torch.float32)
        if is_fresh:
            state["size"] = size
        return directions * (state["size"] / (size + 1e-12))


def _large_linear_weights(network: nn.Module) -> list[Tensor]:
    return [
        layer.weight
        for name, layer in network.named_modules()
        if isinstance(layer, nn.Linear) and min(layer.weight.shape) >= SMALLEST_SIDE and not name.endswith("head")
    ]


def _orthogonalize(matrices: Tensor) -> Tensor:
    """(count, rows, columns) of norm 1 and no more rows than columns → the same, with singular values near 1."""
    linear, cubic, quintic = NEWTON_SCHULZ
    for _ in range(NEWTON_SCHULZ_STEPS):
        gram = matrices @ matrices.mT
        matrices = matrices.baddbmm(gram.baddbmm(gram, gram, beta=cubic, alpha=quintic), matrices, beta=linear)
    return matrices


def _preconditioner(matrices: Tensor) -> Tensor:
    """The (count, rows, rows) matrices that `_orthogonalize` multiplies these by. Their Gram matrices need float32."""
    linear, cubic, quintic = NEWTON_SCHULZ
    gram, factors = matrices @ matrices.mT, list[Tensor]()
    for _ in range(NEWTON_SCHULZ_STEPS):
        gram = factors[-1] @ gram @ factors[-1] if factors else gram
        factors.append(gram.baddbmm(gram, gram, beta=cubic, alpha=quintic))
        factors[-1].diagonal(dim1=1, dim2=2).add_(linear)
    return reduce(torch.bmm, factors)
