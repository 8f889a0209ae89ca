"""Choosing each row's next token: logit filters, then a seeded draw. This is the one place for a sampling rule.

`choose` is traced into the CPU's engine and captured in a GPU's graph. So it works on a whole batch, keeps its shapes,
reads no value back, and takes whatever varies from `Rules`. It may use the operations of `varstok.engine.graph`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from varstok_tts.config import Sampling
from varstok_tts.models.base import Plan, Seeds

COLDEST = 1e-6
LOOP_TOKENS, LONGEST_CYCLE = 40, 8


class Rules(NamedTuple):
    """What holds for the whole of a batch's speech. Each is (rows, 1), but for `most_repeats`."""

    eos: Tensor
    min_frames: Tensor
    max_frames: Tensor
    temperature: Tensor
    top_p: Tensor
    most_repeats: Tensor
    """The `Progress.repeats` at which a cycle has gone on for `LOOP_TOKENS`."""


class Progress(NamedTuple):
    """What the rules must know of the tokens so far."""

    token: Tensor
    """(rows, 1): the latest."""
    frames: Tensor
    """(rows, 1): how long they last, up to `Rules.max_frames`."""
    recent: Tensor
    """(rows, LONGEST_CYCLE): for each length of cycle, the token that far back."""
    repeats: Tensor
    """(rows, LONGEST_CYCLE): for each length, how many tokens in a row have equalled the one that far back."""


def choose(logits: Tensor, uniform: Tensor, progress: Progress, rules: Rules, top_k: int, codes: int) -> Progress:
    """Go on by one token, from (rows, K·S_max + 1) logits and (rows, 1) random numbers. `codes` is K."""
    for logit_filter in (no_loop, no_early_eos):
        logits = logit_filter(logits, progress, rules)
    token = torch.where(progress.frames >= rules.max_frames, rules.eos, draw(logits, uniform, rules, top_k))
    return Progress(
        token,
        torch.minimum(progress.frames + token // codes + 1, rules.max_frames),
        torch.cat([token, progress.recent[:, :-1]], dim=1),
        torch.where(progress.recent.eq(token), progress.repeats + 1, 0),
    )


def no_loop(logits: Tensor, progress: Progress, rules: Rules) -> Tensor:
    """Break a short cycle of tokens that has gone on too long."""
    return _forbid(logits, progress.recent, progress.repeats >= rules.most_repeats)


def no_early_eos(logits: Tensor, progress: Progress, rules: Rules) -> Tensor:
    """Forbid EOS while the text cannot yet have been spoken."""
    return _forbid(logits, rules.eos, progress.frames < rules.min_frames)


def draw(logits: Tensor, uniform: Tensor, rules: Rules, top_k: int) -> Tensor:
    """Draw by top-k, then temperature, then top-p (Holtzman et al., 2020)."""
    scores, ids = logits.topk(top_k, dim=1)
    totals = (scores / rules.temperature).softmax(dim=1).cumsum(dim=1)
    nucleus = totals.gather(1, _first_to_reach(totals, rules.top_p * totals[:, -1:]))
    return ids.gather(1, _first_to_reach(totals, uniform * nucleus))


def _forbid(logits: Tensor, ids: Tensor, wherever: Tensor) -> Tensor:
    return logits.scatter_add(1, ids, torch.where(wherever, -math.inf, 0.0))


def _first_to_reach(totals: Tensor, share: Tensor) -> Tensor:
    # Unlike a search, a count stays in range when logits have overflowed. A GPU does not survive an index past the end.
    return (totals < share).long().sum(dim=1, keepdim=True)


def start(plans: Sequence[Plan], sampling: Sampling, eos: int) -> tuple[Progress, Rules]:
    """A batch before its first token, on the CPU."""
    rows = len(plans)
    first, least, most = torch.tensor([[plan.first_input, plan.min_frames, plan.max_frames] for plan in plans]).T
    recent = torch.full((rows, LONGEST_CYCLE), eos)
    progress = Progress(first[:, None], torch.zeros(rows, 1, dtype=torch.long), recent, torch.zeros_like(recent))
    return progress, Rules(
        torch.full((rows, 1), eos),
        least[:, None].clamp(min=1),
        most[:, None],
        torch.full((rows, 1), max(sampling.temperature, COLDEST)),
        torch.full((rows, 1), sampling.top_p),
        LOOP_TOKENS - torch.arange(1, LONGEST_CYCLE + 1).repeat(rows, 1),
    )


def most_steps(plans: Sequence[Plan]) -> int:
    """Every token lasts a frame or more, and EOS follows the last."""
    return max(plan.max_frames for plan in plans) + 1


def uniforms(seeds: Seeds, steps: int) -> Tensor:
    """The (steps, rows, 1) random numbers of a batch. A row's depend on its own seed alone."""
    drawn = np.stack([np.random.default_rng(seed).random((steps, 1)) for seed in seeds], axis=1)
    return torch.from_numpy(drawn.astype(np.float32))


def kept_tokens(sampling: Sampling, choices: int) -> int:
    """How many of the likeliest tokens a draw is among."""
    return 1 if sampling.temperature == 0 else min(sampling.top_k or choices, choices)
