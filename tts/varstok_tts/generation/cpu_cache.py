"""`KeyValueCache` for one row on a CPU. A step is `Transformer.forward`, with its small operations in NumPy.

On vectors this short, torch's cost for each call exceeds the arithmetic several times over.
"""

from collections.abc import Iterable
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from varstok.support.packed_linear import Int8Linear
from varstok_tts.generation.cpu_attention import CpuAttention
from varstok_tts.models.transformer import NORM_EPSILON, Block, Transformer, attend_causally


class CpuCache:
    """Beside int8 weights, keys and values are kept in float16."""

    def __init__(self, transformer: Transformer, positions: int) -> None:
        self._transformer, config = transformer, transformer.config
        self._blocks = [
            (_array(each.attention_norm.weight), _array(each.feed_norm.weight), dict(each.named_children()))
            for each in cast(Iterable[Block], transformer.blocks)
        ]
        self._norm, self._frequencies = _array(transformer.norm.weight), _array(transformer.frequencies).reshape(2, -1)
        half = isinstance(self._blocks[0][2]["query_key_value"], Int8Linear)
        size = config.width // config.heads
        self._attentions = [CpuAttention(config.heads, size, positions, half) for _ in self._blocks]
        self._position = 0

    def prefill(self, row: int, embeddings: Tensor) -> None:
        def attend(layer: int, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
            self._attentions[layer].fill(keys[0], values[0])
            return attend_causally(layer, queries, keys, values)

        self._transformer(embeddings[None], attend=attend)
        self._position = len(embeddings)

    @np.errstate(over="ignore")  # a gate far below zero is rightly closed by an infinite exponential
    def step(self, embeddings: Tensor) -> Tensor:
        angles, heads = self._position * self._frequencies, self._transformer.config.heads
        cosines, sines = np.cos(angles), np.sin(angles)
        self._position += 1
        hidden = embeddings.numpy()
        for (attention_norm, feed_norm, layers), attend in zip(self._blocks, self._attentions, strict=True):
            halves = _apply(layers["query_key_value"], _normalize(hidden, attention_norm)).reshape(3, heads, 2, -1)
            halves[:2] = halves[:2] * cosines + halves[:2, :, ::-1] * sines
            hidden = hidden + _apply(layers["attention_out"], attend(*halves.reshape(3, heads, -1)).reshape(1, -1))
            gate, up = _apply(layers["gate_up"], _normalize(hidden, feed_norm)).reshape(2, 1, -1)
            hidden += _apply(layers["down"], gate * up / (1 + np.exp(-gate)))
        return torch.from_numpy(_normalize(hidden, self._norm))


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().numpy()


def _apply(layer: nn.Module, row: np.ndarray) -> np.ndarray:
    return layer.forward(torch.from_numpy(row)).numpy()


def _normalize(row: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return row * (weight * (float(np.vdot(row, row)) / row.size + NORM_EPSILON) ** -0.5)
