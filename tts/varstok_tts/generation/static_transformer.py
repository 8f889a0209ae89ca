"""The Transformer's prefill and step on a KV cache that is allocated once, after gpt-fast.

A GPU spends a step on launching kernels, so the blocks get an attention and a sum that take few: eleven for each layer.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok_tts.models.base import SpeechModel
from varstok_tts.models.transformer import Transformer, attend_causally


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

        def attention(layer: int, packed: Tensor) -> Tensor:
            turned = torch.bmm(packed.view(3 * rows, heads, -1), rotations).view(rows, 3, heads, 1, -1)
            keys, values = cache[layer].scatter_(3, places, turned[:, 1:]).unbind(dim=1)
            return functional.scaled_dot_product_attention(turned[:, 0], keys, values, mask).reshape(rows, -1)

        return self._head(self._layers.with_attention(hidden, attention, _add_in_place).float())

    def _rotations(self, positions: Tensor) -> Tensor:
        """RoPE as (rows · 3, head size, head size) matrices, which all layers share."""
        angles = (positions[:, :, None] * self._frequencies).view(-1, 1, self.head_size)
        return torch.addcmul(angles.cos() * self._identity, angles.sin(), self._swap).to(self.dtype)


def _add_in_place(hidden: Tensor, layer: nn.Linear, inputs: Tensor) -> Tensor:
    return hidden.addmm_(inputs, layer.weight.T)
