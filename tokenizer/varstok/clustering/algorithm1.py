"""Algorithm 1 of the paper, line by line. The fast forms beside it are tested and timed against this one."""

import torch
from torch import Tensor
from torch.nn import functional


def algorithm1(
    frames: Tensor, threshold: float, max_span: int, neighbors: int, penalty: float, variant: str
) -> tuple[Tensor, Tensor]:
    """(time, features) frames X → (clusters, features) means Z and (clusters,) durations d.

    In the paper's letters, `threshold` is τ, `max_span` S_max, `neighbors` m and `penalty` β. `variant` is "paper", or
    "released" for the peak scores of the authors' code.

    The pseudocode leaves two things open. A cluster grows forwards first, and then backwards. It holds at most S_max
    frames in all, as the paper's text says and as the IDs need.
    """
    length = len(frames)
    unit = functional.normalize(frames, dim=-1)
    similarity = (1 + unit @ unit.T) / 2  # φ
    scores = _peak_scores(similarity, neighbors, variant) if length > 1 else torch.zeros(1)

    assigned = torch.zeros(length, dtype=torch.bool)
    clusters = []
    while not assigned.all():
        seed = int(scores.masked_fill(assigned, -torch.inf).argmax())
        members = [seed]
        assigned[seed] = True
        for direction in (1, -1):
            for offset in range(1, max_span + 1):
                frame = seed + direction * offset
                if len(members) == max_span or not 0 <= frame < length:
                    break
                if not similarity[seed, frame] - penalty * scores[frame] > threshold or assigned[frame]:
                    break
                members.append(frame)
                assigned[frame] = True
        clusters.append(sorted(members))

    clusters.sort()
    means = torch.stack([frames[members].mean(0) for members in clusters])
    return means, torch.tensor([len(members) for members in clusters])


def _peak_scores(similarity: Tensor, neighbors: int, variant: str) -> Tensor:
    """Each frame's s = ρ·δ: its local density, times its distance from the nearest denser frame."""
    length = len(similarity)
    others = similarity.masked_fill(torch.eye(length, dtype=torch.bool), -torch.inf)
    closeness = others.topk(min(neighbors, length - 1)).values.mean(-1)
    density, gaps = closeness.exp(), 1 - similarity  # ρ, and 1 − φ
    if variant == "released":  # the authors' code treats φ as a distance
        density, gaps = (-closeness).exp(), similarity
    distance = torch.empty(length)  # δ
    for frame in range(length):
        denser = density > density[frame]
        distance[frame] = gaps[frame, denser].min() if denser.any() else gaps[frame].max()
    return density * distance
