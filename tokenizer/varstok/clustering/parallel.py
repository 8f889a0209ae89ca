"""Algorithm 1 for a padded batch on an accelerator, in tensors whose shapes do not depend on the frames.

The paper grows one seed at a time, from the best score down. A seed reaches at most S_max − 1 frames to each side, so
one that has the best score of all free frames within twice that cannot be robbed by a better one. All such seeds grow
in the same round, and the clusters are those of the paper's order.
"""

import torch
from torch import Tensor
from torch.nn import functional

from varstok.config import ClusteringConfig
from varstok.devices import is_capturing

SIMILARITIES_AT_ONCE = 1 << 27
ROUNDS_BETWEEN_READS = 8
SPARE_ROUNDS = 16
"""A CUDA graph cannot ask whether frames are left. It runs the rounds that digital silence needs, and these.

Speech needs about a dozen. A frame that is still free after the last becomes a cluster by itself.
"""


@torch.no_grad()
def cluster_in_parallel(
    frames: Tensor, config: ClusteringConfig, lengths: Tensor | None, threshold: Tensor | float
) -> Tensor:
    """As `cluster_batch`."""
    batch, time, _ = frames.shape
    places = torch.arange(time, device=frames.device).expand(batch, -1)
    present = places < (time if lengths is None else lengths.to(frames.device)[:, None])
    if config.variant == "fixed" or min(config.max_span, time) == 1:
        starts = places % config.max_span == 0
    else:
        steps = torch.arange(1, config.max_span, device=frames.device)
        around = places[0, :, None, None] + torch.stack([steps, -steps])
        around = around.masked_fill((around < 0) | (around >= time), time)
        size = max(1, SIMILARITIES_AT_ONCE // time**2)
        parts = zip(frames.split(size), present.split(size), strict=True)
        scores, fits = map(torch.cat, zip(*(_scores_and_fits(*part, around, config) for part in parts), strict=True))
        starts = _grow_clusters(scores, fits > threshold, present, around)
    return torch.zeros_like(present, dtype=torch.long).scatter_add_(1, starts.cumsum(1) - 1, present.long())


def _scores_and_fits(
    frames: Tensor, present: Tensor, around: Tensor, config: ClusteringConfig
) -> tuple[Tensor, Tensor]:
    """Each frame's peak score s = ρ·δ, and φ − β·s of the (2, S_max − 1) frames `around` it, ahead and behind."""
    time = frames.shape[1]
    with torch.autocast(frames.device.type, enabled=False):
        unit = functional.normalize(frames.float().masked_fill(~present[..., None], 0), dim=-1)
        similarity = (1 + unit @ unit.mT) / 2
    absent = ~present[:, None]
    others = similarity.masked_fill(absent | torch.eye(time, dtype=torch.bool, device=frames.device), 0)
    neighbors = (present.sum(1, keepdim=True) - 1).clamp(1, config.neighbors)
    closeness = others.topk(min(config.neighbors, time - 1)).values.sum(-1) / neighbors
    density = (closeness if config.variant == "paper" else -closeness).exp()
    gaps = 1 - similarity if config.variant == "paper" else similarity
    to_denser = gaps.masked_fill(absent | (density[:, None] <= density[..., None]), torch.inf).amin(-1)
    scores = density * torch.where(to_denser.isinf(), gaps.masked_fill(absent, 0).amax(-1), to_denser)
    near = around.clamp(max=time - 1)
    alike = similarity.gather(2, near.flatten(1).expand(len(frames), -1, -1)).unflatten(2, near.shape[1:])
    return scores, alike - config.penalty * scores[:, near]


def _grow_clusters(scores: Tensor, fits: Tensor, present: Tensor, around: Tensor) -> Tensor:
    """(batch, time): whether a cluster starts at each frame. The place past the end stands for frames beyond it."""
    time, reach = around.shape[0], around.shape[2]
    places = torch.arange(time, device=scores.device)
    ranks = scores.argsort(dim=1, descending=True, stable=True).argsort(dim=1)
    priority = functional.pad((time - ranks).float() * present, (0, 1))  # zero once a frame is taken
    opened, closed = torch.zeros(2, *priority.shape, dtype=torch.long, device=scores.device)
    capturing = is_capturing()
    for done in range(1, 1 + (min(time, time // (reach + 1) + SPARE_ROUNDS) if capturing else time)):
        best_near = functional.max_pool1d(priority[:, None], 4 * reach + 1, 1, 2 * reach)[:, 0]
        seeds = (priority >= best_near.clamp_(min=1))[:, :time].long()
        ahead, behind = fits.logical_and(priority[:, around]).cumprod(-1).sum(-1).unbind(-1)
        opened.scatter_add_(1, places - behind.minimum(reach - ahead), seeds)
        closed[:, 1:].scatter_add_(1, places + ahead, seeds)
        priority.masked_fill_((opened - closed).cumsum(1) > 0, 0)
        if not capturing and done % ROUNDS_BETWEEN_READS == 0 and not priority.any():
            break
    return (opened + priority > 0)[:, :time] | (places == 0)
