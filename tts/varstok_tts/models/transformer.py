"""A decoder-only Transformer of Llama's blocks (Touvron et al., 2023): RMSNorm, RoPE and SwiGLU."""

from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok_tts.config import TransformerConfig

NORM_EPSILON = 1e-5

Attend = Callable[[int, Tensor, Tensor, Tensor], Tensor]
"""(layer, queries, keys, values), each (batch, heads, time, size) → the attention's output, of the same shape."""

Attention = Callable[[int, Tensor], Tensor]
"""A layer and its (batch, time, 3 · width) queries, keys and values → its (batch, time, width) output."""

Residual = Callable[[Tensor, nn.Linear, Tensor], Tensor]
"""(hidden, layer, inputs) → hidden + layer(inputs)."""


def attend_causally(layer: int, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
    if torch.compiler.is_compiling():  # given views, torch 2.11 compiles a backward pass that fits one length only
        queries, keys, values = queries.contiguous(), keys.contiguous(), values.contiguous()
    return functional.scaled_dot_product_attention(queries, keys, values, is_causal=True)


class Transformer(nn.Module):
    frequencies: Tensor

    def __init__(self, config: TransformerConfig) -> None:
        super().__init__()
        self.config = config
        self.blocks = nn.ModuleList(Block(config) for _ in range(config.layers))
        self.norm = nn.RMSNorm(config.width, NORM_EPSILON)
        size = config.width // config.heads
        frequencies = config.rotary_base ** -(torch.arange(0, size, 2) / size)
        # The negative half gives the sines the signs that a rotation needs.
        self.register_buffer("frequencies", torch.cat([-frequencies, frequencies]), persistent=False)

    def forward(
        self, hidden: Tensor, positions: Tensor | None = None, attend: Attend | Sequence[Attend] = attend_causally
    ) -> Tensor:
        """(batch, time, width) embeddings at (time,) positions → states of the same shape.

        `attend` serves every layer, or is one for each.
        """
        positions = torch.arange(hidden.shape[1], device=hidden.device) if positions is None else positions
        angles = positions[:, None] * self.frequencies
        cosines, sines = angles.cos(), angles.sin()

        def attention(attend: Attend, layer: int, packed: Tensor) -> Tensor:
            heads = packed.unflatten(2, (3 * self.config.heads, -1)).transpose(1, 2)
            plain, values = heads.split([2 * self.config.heads, self.config.heads], dim=1)
            swapped = plain.roll(plain.shape[-1] // 2, dims=-1)
            queries, keys = torch.addcmul(plain * cosines.to(plain), swapped, sines.to(plain)).chunk(2, dim=1)
            return attend(layer, queries, keys, values).transpose(1, 2).flatten(2)

        for layer, block in enumerate(self.blocks):
            chosen = attend if callable(attend) else attend[layer]
            # Plain attention is not told its layer, so that one compilation serves all blocks.
            hidden = block(hidden, partial(attention, chosen, 0 if chosen is attend_causally else layer))
        return self.norm(hidden)

    def with_attention(self, hidden: Tensor, attention: Attention, residual: Residual | None = None) -> Tensor:
        """As `forward`, with an `attention` that applies RoPE itself, as a generator's does."""
        for layer, block in enumerate(self.blocks):
            hidden = block(hidden, partial(attention, layer), residual)
        return self.norm(hidden)


class Block(nn.Module):
    def __init__(self, config: TransformerConfig) -> None:
        super().__init__()
        self.dropout = config.dropout
        self.attention_norm = nn.RMSNorm(config.width, NORM_EPSILON)
        self.query_key_value = nn.Linear(config.width, 3 * config.width, bias=False)
        self.attention_out = nn.Linear(config.width, config.width, bias=False)
        self.feed_norm = nn.RMSNorm(config.width, NORM_EPSILON)
        self.gate_up = nn.Linear(config.width, 2 * config.inner_width, bias=False)
        self.down = nn.Linear(config.inner_width, config.width, bias=False)

    def forward(
        self, hidden: Tensor, attention: Callable[[Tensor], Tensor], residual: Residual | None = None
    ) -> Tensor:
        add = self._add if residual is None else residual
        hidden = add(hidden, self.attention_out, attention(self.query_key_value(self.attention_norm(hidden))))
        gate, up = self.gate_up(self.feed_norm(hidden)).chunk(2, dim=-1)
        return add(hidden, self.down, functional.silu(gate) * up)

    def _add(self, hidden: Tensor, layer: nn.Linear, inputs: Tensor) -> Tensor:
        branch = layer(inputs)
        return hidden + (functional.dropout(branch, self.dropout) if self.training and self.dropout else branch)
