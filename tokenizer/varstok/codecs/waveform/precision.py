"""The fast mode: the lowest precision that this machine has quick kernels for."""

import warnings

import torch
from torch import nn

from varstok.support.hardware import fast_bfloat16
from varstok.support.packed_linear import Int8Linear, has_int8_kernels, pack_layers


def reduce_precision(networks: list[nn.Module], device: torch.device) -> str:
    """Convert the networks in place, for inference only, and name the precision that they now run in."""
    if fast_bfloat16(device):
        for network in networks:
            network.bfloat16()
        return "bfloat16"
    if has_int8_kernels(device):
        pack_layers([module for network in networks for module in network.modules()], Int8Linear)
        return "int8"
    warnings.warn(f"{device} has no quick kernels below float32, so the fast mode changes nothing", stacklevel=2)
    return "float32"
