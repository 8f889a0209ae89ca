"""Keys and values, which no step reallocates, and the two ways to run the Transformer on them."""

from functools import partial

import torch
from torch import Tensor
from torch.nn import functional

from varstok_tts.generation.cpu_cache import CpuCache
from varstok_tts.models.transformer import Transformer, attend_causally


class KeyValueCache:
    """Rows are aligned at their ends, so that one position serves them all.

    With `static`, every step has the same shapes and reads no value back, so it compiles to one graph.
    """

    def __init__(self, transformer: Transformer, rows: int, start: int, steps: int, static: bool = False) -> None:
        config, device = transformer.config, transformer.frequencies.device
        self._transformer, self._start, self._static = transformer, start, static
        shape = (2, rows, config.heads, start + steps, config.width // config.heads)
        # Most of the room is never used, and memory that is not written to costs nothing.
        self._layers = [torch.empty(shape, device=device) for _ in range(config.layers)]
        for store in self._layers:
            store[..., : None if static else start, :] = 0
        self._filled = torch.zeros(rows, 1, 1, start + steps, dtype=torch.bool, device=device)
        self._position = torch.tensor([start], device=device)
        self._length = start

    def prefill(self, row: int, embeddings: Tensor) -> None:
        """Read a row's (time, width) prefix, at most `start` long."""
        first = self._start - len(embeddings)
        self._filled[row, ..., first : self._start] = True

        def attend(layer: int, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
            self._layers[layer][:, row, :, first : self._start] = torch.cat([keys, values])
            return attend_causally(layer, queries, keys, values)

        positions = torch.arange(first, self._start, device=embeddings.device)
        self._transformer(embeddings[None], positions, attend)

    def step(self, embeddings: Tensor) -> Tensor:
        """The next (rows, width) embeddings → their states."""
        self._filled.index_fill_(-1, self._position, True)
        if self._static:
            attend = partial(self._attend, None, self._filled)
        else:
            self._length += 1
            attend = partial(self._attend, self._length, self._filled[..., : self._length])
        states = self._transformer(embeddings[:, None], self._position, attend)[:, 0]
        self._position.add_(1)
        return states

    def _attend(
        self, length: int | None, mask: Tensor, layer: int, queries: Tensor, keys: Tensor, values: Tensor
    ) -> Tensor:
        store = self._layers[layer]
        store.index_copy_(3, self._position, torch.stack([keys, values]))
        seen = store[..., :length, :]
        return functional.scaled_dot_product_attention(queries, seen[0], seen[1], mask)


def make_cache(transformer: Transformer, rows: int, start: int, steps: int) -> KeyValueCache | CpuCache:
    """The quickest kind for the device, with room for prefixes up to `start` long and then `steps` more."""
    device = transformer.frequencies.device.type
    if rows == 1 and device == "cpu":
        return CpuCache(transformer, start + steps)
    return KeyValueCache(transformer, rows, start, steps, static=device == "cuda")
