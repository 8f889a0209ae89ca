"""One codebook, learned by moving averages, whose dead codes are revived."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import torch
from torch import Tensor, distributed, nn
from torch.nn import functional

from varstok.config import QuantizerConfig

KMEANS_PASSES = 10
DEAD_SHARE_OF_MEAN = 0.1
SEARCH_BLOCK = 256


class Quantized(NamedTuple):
    vectors: Tensor
    """(tokens, dimensions) code vectors. Gradients pass straight through to the input."""
    codes: Tensor
    commitment: Tensor
    """The mean squared distance, over tokens and dimensions, from the input to its code."""


class Quantizer(nn.Module):
    codebook: Tensor
    counts: Tensor
    """A moving average of how often each code is chosen in a step. All zero until training starts."""

    def __init__(self, config: QuantizerConfig) -> None:
        super().__init__()
        self.config = config
        self.register_buffer("codebook", self._project(torch.randn(config.codebook_size, config.dimensions)))
        self.register_buffer("counts", torch.zeros(config.codebook_size))
        self.register_buffer("idle_steps", torch.full((config.codebook_size,), torch.inf), persistent=False)
        self._gathered: list[tuple[Tensor, Tensor]] | None = None

    @property
    def usage(self) -> float:
        """The share of codes that were chosen within the moving average's memory. Revival alone does not count."""
        return float((self.get_buffer("idle_steps") < 2 / (1 - self.config.decay)).float().mean())

    @torch.no_grad()
    def encode(self, vectors: Tensor) -> Tensor:
        """(tokens, dimensions) → (tokens,) nearest codes."""
        with torch.autocast(vectors.device.type, enabled=False):
            half_norms = self.codebook.square().sum(1) / 2
            blocks = self._project(vectors.float()).split(SEARCH_BLOCK)
            return torch.cat([torch.addmm(half_norms, block, self.codebook.T, alpha=-1).min(1)[1] for block in blocks])

    def forward(self, vectors: Tensor) -> Quantized:
        """Quantize (tokens, dimensions) vectors; in training, also update the codebook from all processes."""
        vectors = self._project(vectors.float())
        if self.training and not self.counts.any():
            self._start(vectors.detach())
        codes = self.encode(vectors)
        chosen = self.codebook[codes]
        if self.training and self._gathered is not None:
            self._gathered.append((vectors.detach(), codes))
        elif self.training:
            self._update(vectors.detach(), codes)
        return Quantized(vectors + (chosen - vectors).detach(), codes, functional.mse_loss(vectors, chosen))

    @contextmanager
    def one_update(self) -> Iterator[None]:
        """All passes within move the codebook once, at the end, so that it does not matter how a batch is split."""
        gathered: list[tuple[Tensor, Tensor]] = []
        self._gathered = gathered
        try:
            yield
        finally:
            self._gathered = None
        if gathered:
            self._update(*map(torch.cat, zip(*gathered, strict=True)))

    def _update(self, vectors: Tensor, codes: Tensor) -> None:
        errors = (vectors - self.codebook[codes]).square().sum(1)
        self._learn(vectors, codes, self.config.decay)
        self._revive(vectors, errors)

    def _project(self, vectors: Tensor) -> Tensor:
        return functional.normalize(vectors, dim=-1) if self.config.unit_length else vectors

    def _start(self, vectors: Tensor) -> None:
        order = torch.randperm(len(vectors), device=vectors.device)
        picks = order.repeat(len(self.codebook) // len(vectors) + 1)[: len(self.codebook)]
        self.codebook.copy_(_from_first_process(vectors[picks]))
        for _ in range(KMEANS_PASSES):
            self._learn(vectors, self.encode(vectors), decay=0.0)

    def _learn(self, vectors: Tensor, codes: Tensor, decay: float) -> None:
        totals = vectors.new_zeros(len(self.codebook), vectors.shape[1] + 1)
        totals.index_add_(0, codes, functional.pad(vectors, (0, 1), value=1.0))
        if distributed.is_initialized():
            distributed.all_reduce(totals)
        if not totals.isfinite().all():
            return
        sums, hits = totals[:, :-1], totals[:, -1]
        self.counts.lerp_(hits, 1 - decay)
        pull = (1 - decay) * (sums - hits[:, None] * self.codebook) / self.counts.clamp(min=1e-9)[:, None]
        self.codebook.copy_(self._project(self.codebook + pull))
        self.get_buffer("idle_steps").add_(1).masked_fill_(hits > 0, 0)

    def _revive(self, vectors: Tensor, errors: Tensor) -> None:
        """Move dead codes onto inputs, the badly served ones by preference."""
        mean = self.counts.mean()
        # Every process must find the same number, so the limit comes from the shared counts.
        dead = (self.counts < DEAD_SHARE_OF_MEAN * mean).nonzero()[: int(self.counts.sum()) // 8 + 1, 0]
        if len(dead):
            weights = errors.nan_to_num(0, 0, 0) + 1e-12
            fresh = _from_first_process(vectors[torch.multinomial(weights, len(dead), len(dead) > len(vectors))])
            if fresh.isfinite().all():
                self.codebook[dead] = fresh
                self.counts[dead] = 3 * DEAD_SHARE_OF_MEAN * mean


def _from_first_process(tensor: Tensor) -> Tensor:
    if distributed.is_initialized():
        distributed.broadcast(tensor, src=0)
    return tensor
