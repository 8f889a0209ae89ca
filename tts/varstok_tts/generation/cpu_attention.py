"""One layer's attention for one query at a time on a CPU, where reading the keys and values is the whole cost.

Both of its products are weighted sums of rows. That is what `embedding_bag` computes, on all threads, and from
float16, for which torch has no quick matrix product.
"""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

BLOCK = 64


class CpuAttention:
    def __init__(self, heads: int, size: int, positions: int, half: bool) -> None:
        blocks, kind = math.ceil(positions / BLOCK), np.float16 if half else np.float32
        # Most of the room is never used, and NumPy's zeros cost nothing until they are written to.
        self._keys = np.zeros((blocks, heads, size, BLOCK), kind)
        self._values = np.zeros((blocks, heads, BLOCK, size), kind)
        self._score, self._gather = _RowSums(self._keys), _RowSums(self._values)
        self._length = 0

    def fill(self, keys: Tensor, values: Tensor) -> None:
        """Start from these, each (heads, time, size)."""
        self._length = keys.shape[1]
        padded = functional.pad(torch.stack([keys, values]), (0, 0, 0, -self._length % BLOCK))
        keys, values = padded.unflatten(2, (-1, BLOCK)).transpose(1, 2)
        torch.from_numpy(self._keys)[: len(keys)] = keys.mT
        torch.from_numpy(self._values)[: len(values)] = values

    def __call__(self, query: np.ndarray, key: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Add the next position, and attend from it. Each is (heads, size)."""
        block, place = divmod(self._length, BLOCK)
        self._length += 1
        self._keys[block, :, :, place], self._values[block, :, place] = key, value
        scores = self._score(query * query.shape[1] ** -0.5, block + 1)
        scores[-1, :, place + 1 :] = -np.inf
        weights = np.exp(scores - scores.max(axis=0).max(axis=1, keepdims=True))
        return self._gather(weights, block + 1).sum(axis=0) / weights.sum(axis=0).sum(axis=1, keepdims=True)


class _RowSums:
    def __init__(self, store: np.ndarray) -> None:
        """A view of a (blocks, heads, rows, width) array."""
        self._table = torch.from_numpy(store).flatten(0, 2)
        self._weights: np.ndarray = np.empty(store.shape[:3], np.float32)
        self._blocks = 0

    def __call__(self, weights: np.ndarray, blocks: int) -> np.ndarray:
        """Weights for the first `blocks` of (blocks, heads, rows) → (blocks, heads, width)."""
        if blocks != self._blocks:
            self._blocks, self._used = blocks, torch.from_numpy(self._weights[:blocks]).flatten()
            self._rows = torch.arange(len(self._used))
            self._starts = self._rows[:: self._weights.shape[2]].contiguous()
        self._weights[:blocks] = weights
        factors = self._used.to(self._table.dtype)
        sums = torch.embedding_bag(self._table, self._rows, self._starts, per_sample_weights=factors)[0]
        return sums.float().numpy().reshape(blocks, self._weights.shape[1], -1)
