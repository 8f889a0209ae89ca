"""The logit filters and the draw of `sampling`, for a batch, in tensors of fixed shapes that stay on the device."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from varstok_tts.config import Sampling
from varstok_tts.generation.sampling import COLDEST, NoLoop
from varstok_tts.models.base import Plan


class StaticSampler:
    """Chooses among the `kept` likeliest tokens, for at most `steps` steps. A row that has ended runs on, unheeded."""

    def __init__(self, rows: int, steps: int, kept: int, codebook_size: int, end: int, device: torch.device) -> None:
        self._kept, self._codebook_size, self._end = kept, codebook_size, end
        loop = NoLoop()
        with device:
            self.tokens = torch.zeros(steps, rows, dtype=torch.long)
            self.frames = torch.zeros(rows, 1, dtype=torch.long)
            self._step = torch.zeros(1, dtype=torch.long)
            self._uniforms = torch.zeros(steps, rows)
            self._frame_limits = torch.zeros(2, rows, 1, dtype=torch.long)
            self._settings = torch.ones(2, 1)
            # For each length of cycle: the token that far back, and how many in a row have equalled theirs.
            self._recent = torch.zeros(rows, loop.longest_cycle, dtype=torch.long)
            self._repeats = torch.zeros_like(self._recent)
            self._too_many_repeats = loop.tokens - torch.arange(1, loop.longest_cycle + 1)

    def start(self, plans: Sequence[Plan], sampling: Sampling, seeds: Sequence[Sequence[int]]) -> None:
        """Each row's random numbers are drawn now, and are those that `draw` would take one by one."""
        steps = max(plan.max_frames for plan in plans) + 1
        uniforms = np.stack([np.random.default_rng(seed).random(steps) for seed in seeds], axis=1)
        self._uniforms[:steps].copy_(torch.from_numpy(uniforms).float())
        limits = [[max(1, plan.min_frames) for plan in plans], [plan.max_frames for plan in plans]]
        self._frame_limits.copy_(torch.tensor(limits)[..., None])
        self._settings.copy_(torch.tensor([[max(sampling.temperature, COLDEST)], [sampling.top_p]]))
        self._recent.fill_(self._end)
        for counter in (self.frames, self._step, self._repeats):
            counter.zero_()

    def choose(self, logits: Tensor) -> Tensor:
        """(rows, K·S_max + 1) logits, which are overwritten → (rows, 1) tokens, which are also kept in `tokens`."""
        min_frames, max_frames = self._frame_limits
        looping = self._repeats >= self._too_many_repeats
        logits.scatter_add_(1, self._recent, logits.new_zeros(looping.shape).masked_fill_(looping, -math.inf))
        logits[:, -1:].masked_fill_(self.frames < min_frames, -math.inf)
        tokens = self._draw(logits).masked_fill_(self.frames >= max_frames, self._end)

        self._repeats.add_(1).mul_(self._recent == tokens)
        self._recent.copy_(torch.cat([tokens, self._recent[:, :-1]], dim=1))
        self.frames.add_(tokens // self._codebook_size).add_(1)
        self.tokens.scatter_(0, self._step.expand(1, len(tokens)), tokens.T)
        self._step.add_(1)
        return tokens

    def _draw(self, logits: Tensor) -> Tensor:
        if self._kept == 1:
            return logits.argmax(dim=1, keepdim=True)
        temperature, top_p = self._settings
        scores, ids = self._likeliest(logits)
        totals = (scores / temperature).softmax(dim=1).cumsum(dim=1)
        nucleus = totals.gather(1, self._first_to_reach(totals, top_p * totals[:, -1:]))
        uniforms = self._uniforms.index_select(0, self._step).view(-1, 1)
        return ids.gather(1, self._first_to_reach(totals, uniforms * nucleus))

    def _likeliest(self, logits: Tensor) -> tuple[Tensor, Tensor]:
        return logits.topk(self._kept, dim=1)

    def _first_to_reach(self, totals: Tensor, shares: Tensor) -> Tensor:
        # Logits that overflowed would give an index past the end, which a GPU does not survive.
        return torch.searchsorted(totals, shares).clamp_(max=self._kept - 1)
