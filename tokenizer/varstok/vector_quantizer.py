"""One codebook, learned by moving averages, whose dead codes are revived.

The averages follow van den Oord et al. (2017), and the k-means start and the revival SoundStream (Zeghidour et al.,
2021). With `unit_length` and few dimensions, it is the factorised, normalised lookup of ViT-VQGAN (Yu et al., 2022).
After its first update, learning reads nothing back from the device and has fixed shapes, so a CUDA graph can hold it.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, distributed, nn
from torch.nn import functional

from varstok.config import QuantizerConfig

KMEANS_PASSES = 10
DEAD_SHARE_OF_MEAN = 0.1
"""A code is dead once its count is under this share of the mean, which holds for any size of batch."""
TOKENS_FOR_A_REVIVAL = 8
"""An update revives at most one code for so many of its tokens, so that the new codes are unlike one another."""
# On a CPU, a block's distances stay in the cache. Elsewhere, blocks only bound the memory.
CPU_SEARCH_BLOCK, SEARCH_BLOCK = 256, 32_768


class VectorQuantizer(nn.Module):
    codebook: Tensor
    counts: Tensor
    """A moving average of how often each code is chosen in a step. All zero until training starts."""
    idle_steps: Tensor

    def __init__(self, config: QuantizerConfig) -> None:
        super().__init__()
        self.config = config
        self.register_buffer("codebook", self._project(torch.randn(config.codebook_size, config.dimensions)))
        self.register_buffer("counts", torch.zeros(config.codebook_size))
        self.register_buffer("idle_steps", torch.full((config.codebook_size,), torch.inf), persistent=False)
        self._started = False
        self._gathered: list[tuple[Tensor, Tensor, Tensor]] | None = None

    @property
    def usage(self) -> Tensor:
        """The share of codes that were chosen within the moving average's memory. Revival alone does not count."""
        return (self.idle_steps < 2 / (1 - self.config.decay)).float().mean()

    @torch.no_grad()
    def encode(self, vectors: Tensor) -> Tensor:
        """(tokens, dimensions) → (tokens,) nearest codes."""
        with torch.autocast(vectors.device.type, enabled=False):
            codebook = self.codebook.float()
            half_norms = codebook.square().sum(1) / 2
            blocks = self._project(vectors.float()).split(CPU_SEARCH_BLOCK if vectors.is_cpu else SEARCH_BLOCK)
            return torch.cat([best_columns(torch.addmm(half_norms, block, codebook.T, beta=-1)) for block in blocks])

    def quantize(self, vectors: Tensor, present: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(tokens, dimensions) → their codes, those codes' vectors, and each input's distance from its vector.

        Gradients pass straight through the vectors to the input. In training, the codebook learns from the tokens of
        all processes that are `present`, and not from padding.
        """
        projected = self._project(vectors)
        if self.training and not self._started:
            self._start(projected.detach()[present])
        codes = self.encode(vectors)
        chosen = self.codebook[codes]
        if self.training and self._gathered is not None:
            self._gathered.append((projected.detach(), codes, present))
        elif self.training:
            self._update(projected.detach(), codes, present)
        distances = torch.linalg.vector_norm(projected - chosen, dim=1)
        return codes, chosen + (projected - projected.detach()), distances * present

    @contextmanager
    def accumulating(self) -> Iterator[None]:
        """All passes within move the codebook once, at the end, so that it does not matter how a batch is split."""
        gathered: list[tuple[Tensor, Tensor, Tensor]] = []
        self._gathered = gathered
        try:
            yield
        finally:
            self._gathered = None
        if gathered:
            self._update(*map(torch.cat, zip(*gathered, strict=True)))

    def _update(self, vectors: Tensor, codes: Tensor, present: Tensor) -> None:
        errors = (vectors - self.codebook[codes]).square().sum(1)
        self._learn(vectors, codes, present, self.config.decay)
        self._revive(vectors, (errors.nan_to_num(0, 0, 0) + 1e-12) * present)

    def _project(self, vectors: Tensor) -> Tensor:
        return functional.normalize(vectors, dim=-1) if self.config.unit_length else vectors

    def _start(self, vectors: Tensor) -> None:
        if not self.counts.any() and len(vectors):
            order = torch.randperm(len(vectors), device=vectors.device)
            picks = order.repeat(len(self.codebook) // len(vectors) + 1)[: len(self.codebook)]
            self.codebook.copy_(_from_first_process(vectors[picks]))
            for _ in range(KMEANS_PASSES):
                self._learn(vectors, self.encode(vectors), torch.ones_like(order, dtype=torch.bool), decay=0.0)
        self._started = bool(self.counts.any())

    def _learn(self, vectors: Tensor, codes: Tensor, present: Tensor, decay: float) -> None:
        totals = vectors.new_zeros(len(self.codebook), vectors.shape[1] + 1)
        totals.index_add_(0, codes, functional.pad(vectors, (0, 1), value=1.0) * present[:, None])
        if distributed.is_initialized():
            distributed.all_reduce(totals)
        finite, sums, hits = totals.isfinite().all(), totals[:, :-1], totals[:, -1]
        counts = self.counts.float().lerp(hits, 1 - decay)
        pull = (1 - decay) * (sums - hits[:, None] * self.codebook) / counts.clamp(min=1e-9)[:, None]
        self.codebook.copy_(torch.where(finite, self._project(self.codebook + pull), self.codebook))
        self.counts.copy_(torch.where(finite, counts, self.counts))
        self.idle_steps.add_(1).masked_fill_(finite & (hits > 0), 0)

    def _revive(self, vectors: Tensor, weights: Tensor) -> None:
        """Move dead codes onto inputs, drawn by `weights` without replacement."""
        mean = self.counts.mean()
        dead = self.counts < DEAD_SHARE_OF_MEAN * mean
        turns = dead.cumsum(0) - 1
        drawn = (weights / torch.empty_like(weights).exponential_().clamp_(min=1e-20)).argsort(descending=True)
        fresh = _from_first_process(vectors[drawn[turns % (weights > 0).sum().clamp(min=1)]])
        # Every process must revive the same codes, so the limit comes from the shared counts.
        revived = dead & (turns <= self.counts.sum() / TOKENS_FOR_A_REVIVAL) & fresh.isfinite().all()
        self.codebook.copy_(torch.where(revived[:, None], fresh, self.codebook))
        self.counts.copy_(torch.where(revived, 3 * DEAD_SHARE_OF_MEAN * mean, self.counts))


def best_columns(scores: Tensor) -> Tensor:
    """The place of each row's greatest score. On a CPU, NumPy finds it several times as fast as torch."""
    return torch.from_numpy(scores.numpy().argmax(1)) if scores.is_cpu else scores.argmax(1)


def _from_first_process(tensor: Tensor) -> Tensor:
    if distributed.is_initialized():
        distributed.broadcast(tensor, src=0)
    return tensor
