"""The generation step in plain torch, which is the reference for the quicker ones."""

from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok_tts.models.base import SpeechModel
from varstok_tts.models.transformer import attend_causally


class TorchSteps:
    """A batch's steps on a KV cache that is allocated once. Rows end together, so one position serves them all."""

    @torch.inference_mode()
    def __init__(self, model: SpeechModel, prefixes: list[Tensor], steps: int) -> None:
        config, rows, start = model.transformer.config, len(prefixes), max(map(len, prefixes))
        self._model, self._length = model, start
        shape = (2, rows, config.heads, start + steps, config.width // config.heads)
        # Most of the room is never used, and memory that is not written to costs nothing.
        self._kv_cache = [torch.empty(shape, device=model.device) for _ in range(config.layers)]
        for cache in self._kv_cache:
            cache[..., :start, :] = 0
        self._filled = torch.ones(rows, 1, 1, start + steps, dtype=torch.bool, device=model.device)
        for row, prefix in enumerate(prefixes):
            self._filled[row, ..., : start - len(prefix)] = False
            positions = torch.arange(start - len(prefix), start, device=model.device)
            model.transformer(model.embed(prefix.to(model.device))[None], positions, partial(self._prefill, row))

    @torch.inference_mode()
    def __call__(self, ids: list[int], conditioning: np.ndarray | None) -> np.ndarray:
        embeddings = self._model.embed(torch.tensor(ids, device=self._model.device))
        if conditioning is not None:
            embeddings = embeddings + torch.from_numpy(conditioning).to(embeddings)
        position = torch.tensor([self._length], device=embeddings.device)
        self._length += 1
        states = self._model.transformer(embeddings[:, None], position, self._attend)[:, 0]
        return self._model.logits(states).float().numpy(force=True)

    def _prefill(self, row: int, layer: int, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
        self._kv_cache[layer][:, row, :, self._length - keys.shape[2] : self._length] = torch.cat([keys, values])
        return attend_causally(layer, queries, keys, values)

    def _attend(self, layer: int, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
        seen = self._kv_cache[layer][..., : self._length, :]
        seen[..., -1:, :] = torch.stack([keys, values])
        return functional.scaled_dot_product_attention(queries, seen[0], seen[1], self._filled[..., : self._length])
