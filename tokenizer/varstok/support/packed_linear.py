"""Linear layers with narrow weights, for inference on a CPU."""

import warnings
from collections.abc import Iterable
from functools import partial

import torch
from torch import Tensor, nn


class Int8Linear(nn.Module):
    """A scale for each output, and inputs quantized as they come."""

    def __init__(self, layer: nn.Linear) -> None:
        super().__init__()
        weight = layer.weight.detach()
        scales = weight.abs().amax(dim=1).clamp(min=1e-12).double() / 127
        with warnings.catch_warnings(action="ignore"):
            quantized = torch.quantize_per_channel(weight, scales, torch.zeros_like(scales).long(), 0, torch.qint8)
            self._packed = torch.ops.quantized.linear_prepack(quantized, layer.bias)
        self._product = partial(torch.ops.quantized.linear_dynamic.op, reduce_range=True)

    def forward(self, inputs: Tensor) -> Tensor:
        return self._product(inputs, self._packed)


class Float16Linear(nn.Module):
    """The arithmetic is float32, so weights that were stored in float16 lose nothing."""

    def __init__(self, layer: nn.Linear) -> None:
        super().__init__()
        self._packed = torch.ops.quantized.linear_prepack_fp16(layer.weight.detach(), layer.bias)
        self._product = torch.ops.quantized.linear_dynamic_fp16.op

    def forward(self, inputs: Tensor) -> Tensor:
        return self._product(inputs, self._packed)


def has_int8_kernels(device: torch.device) -> bool:
    """On ARM, torch may have them but choose none by itself."""
    backend = torch.backends.quantized
    if backend.engine == "none" and "qnnpack" in backend.supported_engines:
        backend.engine = "qnnpack"
    return device.type == "cpu" and backend.engine != "none" and hasattr(torch.ops.quantized, "linear_dynamic")


def has_float16_kernels(device: torch.device) -> bool:
    return has_int8_kernels(device) and torch.backends.quantized.engine in ("x86", "fbgemm")


def pack_layers(owners: Iterable[nn.Module], kind: type[Int8Linear | Float16Linear]) -> None:
    """Replace each owner's own linear layers."""
    for owner in owners:
        for name, layer in owner.named_children():
            if isinstance(layer, nn.Linear):
                setattr(owner, name, kind(layer))
