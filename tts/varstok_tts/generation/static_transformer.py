"""The Transformer's prefill and step on a KV cache that is allocated once, after gpt-fast.

A GPU spends a step on launching kernels, so this form of `Block.forward` has as few as it can: eleven for each layer.
"""

import math
from typing import cast

import torch
from torch import Tensor
from torch.nn import functional

from varstok_tts.models.base import SpeechModel
from varstok_tts.models.transformer import Block, Transformer, attend_causally


class StaticTransformer:
    """A model's weights as they are now, with the blocks in `dtype`. RoPE's angles and the logits stay in float32.

    A cache is (layers, rows, 2, heads, positions, head size). Each row starts at position 0.
    """

    def __init__(self, model: SpeechModel, dtype: torch.dtype) -> None:
        self.config, self.dtype, self.device = model.transformer.config, dtype, model.device
        self.head_size = self.config.width // self.config.heads
        with torch.device("meta"):
            self._layers = Transformer(self.config).eval()
        weights = {name: weight.to(dtype) for name, weight in model.transformer.state_dict().items()}
        self._layers.load_state_dict(weights, assign=True)
        self._layers.frequencies = model.transformer.frequencies
        self._blocks = cast(list[Block], list(self._layers.blocks))
        self._embeddings, self._head = model.embedding_table().detach().to(dtype), model.output_layer()
        self._identity = torch.eye(self.head_size, device=self.device)
        self._swap = self._identity.roll(self.head_size // 2, dims=1)
        # For queries, keys and values. The last turn by no angle, so that one product serves all three.
        self._frequencies = torch.stack([self._layers.frequencies] * 2 + [torch.zeros_like(self._layers.frequencies)])

    def new_cache(self, rows: int, positions: int) -> Tensor:
        shape = (self.config.layers, rows, 2, self.config.heads, positions, self.head_size)
        return torch.zeros(shape, dtype=self.dtype, device=self.device)

    def embed(self, ids: Tensor) -> Tensor:
        return functional.embedding(ids, self._embeddings)

    def prefill(self, ids: Tensor, cache: Tensor) -> None:
        """Read (rows, time) IDs. Padding at a row's end does no harm: steps overwrite it before they attend to it."""

        def attend(layer: int, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
            cache[layer, :, :, :, : ids.shape[1]] = torch.stack([keys, values], dim=1)
            return attend_causally(layer, queries, keys, values)

        self._layers(self.embed(ids), attend=attend)

    def step(self, hidden: Tensor, positions: Tensor, cache: Tensor) -> Tensor:
        """(rows, width) inputs, which are overwritten, at (rows, 1) positions → (rows, K·S_max + 1) logits."""
        rows, heads, length = len(hidden), self.config.heads, cache.shape[4]
        rotations = self._rotations(positions)
        future = torch.arange(length, device=self.device) > positions
        mask = hidden.new_zeros(rows, length).masked_fill_(future, -math.inf)[:, None, None]
        places = positions.view(rows, 1, 1, 1, 1).expand(rows, 2, heads, 1, self.head_size)
        for block, stored in zip(self._blocks, cache, strict=True):
            packed = block.query_key_value(block.attention_norm(hidden)).view(3 * rows, heads, self.head_size)
            turned = torch.bmm(packed, rotations).view(rows, 3, heads, 1, self.head_size)
            stored.scatter_(3, places, turned[:, 1:])
            attended = self._attend(turned[:, 0], stored[:, 0], stored[:, 1], mask)
            hidden.addmm_(attended.reshape(rows, -1), block.attention_out.weight.T)
            gate, up = block.gate_up(block.feed_norm(hidden)).chunk(2, dim=1)
            hidden.addmm_(functional.silu(gate) * up, block.down.weight.T)
        return self._head(self._layers.norm(hidden).float())

    def _attend(self, queries: Tensor, keys: Tensor, values: Tensor, mask: Tensor) -> Tensor:
        return functional.scaled_dot_product_attention(queries, keys, values, mask)

    def _rotations(self, positions: Tensor) -> Tensor:
        """RoPE as (rows · 3, head size, head size) matrices, which all layers share."""
        angles = (positions[:, :, None] * self._frequencies).view(-1, 1, self.head_size)
        return torch.addcmul(angles.cos() * self._identity, angles.sin(), self._swap).to(self.dtype)
