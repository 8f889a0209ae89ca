"""Muon (Jordan et al., 2024) for hidden matrices, and AdamW for the rest.

torch.optim.Muon always works in bfloat16, which some processors run a hundred times slower.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn

from varstok.support.hardware import fast_bfloat16

MOMENTUM = 0.95
NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
NEWTON_SCHULZ_STEPS = 4
SMALLEST_SIDE = 64


class Muon(torch.optim.AdamW):
    """Updates are scaled to the size of AdamW's, so that one learning rate serves both."""

    def __init__(self, network: nn.Module, weight_decay: float) -> None:
        hidden = {
            id(layer.weight)
            for name, layer in network.named_modules()
            if isinstance(layer, nn.Linear) and min(layer.weight.shape) >= SMALLEST_SIDE and not name.endswith("head")
        }
        trained = [parameter for parameter in network.parameters() if parameter.requires_grad]
        groups: list[dict[str, Any]] = [
            {"params": [each for each in trained if id(each) not in hidden], "weight_decay": 0.0},
            {"params": [each for each in trained if id(each) in hidden], "weight_decay": weight_decay},
        ]
        super().__init__(groups, betas=(0.9, 0.98), fused=True)

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        group = self.param_groups.pop()
        try:
            loss = super().step(closure)
        finally:
            self.param_groups.append(group)
        for weight in group["params"]:
            if weight.grad is not None:
                momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                self.state[weight].setdefault("step", torch.zeros(()))  # AdamW looks for it on loading
                direction = _orthogonalize(weight.grad.lerp(momentum.lerp_(weight.grad, 1 - MOMENTUM), MOMENTUM))
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.add_(direction, alpha=-group["lr"] * 0.2 * math.sqrt(max(weight.shape)))
        return loss


def _orthogonalize(matrix: Tensor) -> Tensor:
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalize(matrix.T).T
    matrix = (matrix / (matrix.norm() + 1e-12)).to(torch.bfloat16 if fast_bfloat16(matrix.device) else torch.float32)
    linear, cubic, quintic = NEWTON_SCHULZ
    for _ in range(NEWTON_SCHULZ_STEPS):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic), matrix, beta=linear)
    return matrix
