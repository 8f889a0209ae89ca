"""The segmentation with the least error plus a price for each token, by dynamic programming.

CodecSlime (Wang et al., 2025, arXiv:2506.21074) also schedules a codec's frames by dynamic programming. Here a price,
1 − τ, sets the number of tokens, and where there is a codebook the error is that of the code which a span would get.

One form serves every device. Its shapes do not depend on the frames and it reads nothing back, so a CUDA graph can
hold it.
"""

import math
from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn import functional

from varstok.vector_quantizer import best_columns

# On a CPU, a block's scores stay in the cache. Elsewhere, blocks only bound the memory.
CPU_BLOCK_FRAMES, BLOCK_FRAMES = 256, 16_384
# Costs are whole numbers, so that sums are exact: a tie falls the same way in any batch, and on any device.
_UNIT = 1 << 24
_UNREACHABLE = 1 << 60


@torch.no_grad()
def span_errors(frames: Tensor, max_span: int, codebook: Tensor | None = None) -> Tensor:
    """(batch, time, features) → (batch, time, max_span): the error of the spans that end at each frame, longest first.

    It is the sum of 1 − cos over a span's frames: to the code nearest to their mean, or else to their mean direction.
    A span that would start before its clip gets a meaningless one.
    """
    rows, reach = frames.flatten(0, 1), max_span - 1
    errors = torch.empty(len(rows), max_span, device=frames.device)
    size = CPU_BLOCK_FRAMES if frames.is_cpu else BLOCK_FRAMES
    with torch.autocast(frames.device.type, enabled=False):
        if codebook is not None:
            codebook = codebook.float()
            directions = functional.normalize(codebook, dim=1)
            # With a 1 after x, a product gives x·c − |c|²/2. Summed over a span, it peaks at the nearest code.
            scorer = torch.cat([codebook.T, codebook.square().sum(1)[None] / -2])
        for start in range(0, len(rows), size):
            block = functional.pad(rows[max(0, start - reach) : start + size].float(), (0, 0, max(0, reach - start), 0))
            sums = torch.stack([each.clone() for each in _growing_sums(functional.normalize(block, dim=1), reach)], 1)
            if codebook is None:
                cosines = torch.linalg.vector_norm(sums, dim=2)
            else:
                scores = functional.pad(block, (0, 1), value=1.0) @ scorer
                codes = torch.stack([best_columns(each) for each in _growing_sums(scores, reach)], 1)
                cosines = (sums * directions[codes]).sum(2)
            errors[start : start + size] = cosines
    errors = torch.arange(1, max_span + 1, device=frames.device) - errors
    # Padding, and the frames of a diverging training run, may be NaN.
    return errors.nan_to_num_(0, 0, 0).flip(1).unflatten(0, frames.shape[:2])


def _growing_sums(rows: Tensor, reach: int) -> Iterator[Tensor]:
    """Each row after the first `reach`, then its sum with the one before, and so on. They share their memory."""
    yield (total := rows[reach:])
    for back in range(1, reach + 1):
        earlier = rows[reach - back : -back]
        yield (total := total + earlier if back == 1 else total.add_(earlier))


@torch.no_grad()
def cheapest_durations(errors: Tensor, threshold: Tensor | float, lengths: Tensor | None = None) -> Tensor:
    """`span_errors` → each clip's durations, followed by zeros: (batch, time). A tie goes to the longer last token."""
    batch, time, _ = errors.shape
    if isinstance(threshold, Tensor):  # one for all clips, or one for each
        threshold = threshold.to(errors.device).reshape(-1, 1, 1)
    costs = ((errors + (1 - threshold)) * _UNIT).long()
    places = torch.arange(time + 1, device=errors.device)
    ends = places[-1:].expand(batch, 1) if lengths is None else lengths.to(errors.device).long()[:, None]
    # The way back from the end is followed in strides that double.
    back, edges = places - functional.pad(_last_durations(costs), (1, 0)), ends
    while edges.shape[1] <= time:
        edges, back = torch.cat([edges, back.gather(1, edges)], 1), back.gather(1, back)
    starts = torch.zeros_like(back).scatter_(1, edges, 1)[:, :time]
    return torch.zeros_like(starts).scatter_add_(1, starts.cumsum(1) - 1, (places[:time] < ends).long())


def _last_durations(costs: Tensor) -> Tensor:
    """(batch, time): the last token's duration in the cheapest segmentation that ends with each frame.

    The recurrence is best[t] = min over d of best[t − d] + cost[t, d]. Frame by frame it would take `time` small steps.
    So time is cut into about √time pieces, which are solved side by side for each of the `span` places from which one
    can be entered, and are then joined in order.
    """
    batch, time, span = costs.shape
    size = math.isqrt(time)
    pieces = math.ceil(time / size)
    costs = functional.pad(costs, (0, 0, 0, pieces * size - time)).view(batch, pieces, size, span)
    costs = costs.permute(2, 3, 1, 0).contiguous()  # (frame, duration, piece, batch)

    within = costs.new_empty(span + size, span, pieces, batch)  # the cost to each place, from each entrance
    within[:span] = (1 - torch.eye(span, dtype=torch.long, device=costs.device))[..., None, None] * _UNREACHABLE
    for frame in range(size):
        torch.amin(within[frame : frame + span] + costs[frame, :, None], 0, out=within[span + frame])

    entrances = [within[span - 1, :, 0]]  # a clip is entered only at its start
    for across in within[size:].unbind(2)[:-1]:
        entrances.append((across + entrances[-1]).amin(1))
    best = (within + torch.stack(entrances, 1)).amin(1)

    choices = (best.unfold(0, span, 1)[:size] + costs.movedim(1, -1)).argmin(-1)
    return (span - choices).permute(2, 1, 0).flatten(1)[:, :time]
