"""Temporal-aware density peak clustering: the paper's Algorithm 1, in a plain form and in two fast ones.

`algorithm1.py` follows the paper line by line. `sequential.py` gives the same clusters quickly on a CPU, and
`parallel.py` on an accelerator.
"""

import torch
from torch import Tensor

from varstok.clustering.parallel import cluster_in_parallel
from varstok.clustering.sequential import WHOLE_FRAMES, Peaks
from varstok.config import ClusteringConfig
from varstok.errors import VarstokError


def cluster(
    frames: Tensor,
    threshold: float = 0.7,
    max_span: int = 4,
    neighbors: int = 5,
    penalty: float = 0.2,
    variant: str = "paper",
) -> Tensor:
    """Cut frames into runs of similar frames, by the paper's Algorithm 1.

    Past 3000 frames, peak scores come from windows of about 750, so time and memory grow linearly. Clusters still
    grow across the windows' edges.

    Args:
        frames: A (time, features) tensor.
        threshold: τ, the similarity that a frame needs to join a cluster. A higher one gives more clusters.
        max_span: S_max, the most frames in a cluster.
        neighbors: m, the number of nearest frames from which a frame's density is found.
        penalty: β, which keeps frames that would make good seeds out of other clusters.
        variant: "paper"; "released", for the authors' code; or "fixed", for the baseline in which every cluster but
            the last has `max_span` frames.

    Returns:
        The length of each run, in order.

    Example:
        >>> cluster(torch.randn(10, 8), max_span=4, variant="fixed").tolist()
        [4, 4, 2]
    """
    settings = {"threshold": threshold, "max_span": max_span, "neighbors": neighbors, "penalty": penalty}
    config = ClusteringConfig.parse(settings | {"variant": variant}, "cluster")
    frames = torch.as_tensor(frames)
    if frames.ndim != 2 or not frames.shape[1]:
        raise VarstokError(f"frames have shape {tuple(frames.shape)}; give a (time, features) tensor")
    if not len(frames):
        return frames.new_zeros(0, dtype=torch.long)
    values = frames.float().numpy(force=True)
    if not -1e15 < values.min() <= values.max() < 1e15:
        raise VarstokError("frames hold NaN, infinite or huge values; give finite ones below 1e15")
    durations = cluster_batch(frames[None], config)[0]
    return durations[durations > 0]


def cluster_batch(
    frames: Tensor, config: ClusteringConfig, lengths: Tensor | None = None, threshold: Tensor | float | None = None
) -> Tensor:
    """(batch, time, features) frames → each clip's durations, followed by zeros: (batch, time).

    `lengths` counts each clip's frames before its padding. `threshold` takes the place of the config's.
    """
    batch, time, _ = frames.shape
    threshold = config.threshold if threshold is None else threshold
    if not frames.is_cpu and time <= WHOLE_FRAMES:
        return cluster_in_parallel(frames, config, lengths, threshold)
    durations = torch.zeros(batch, time, dtype=torch.long)
    groups = [frames] if lengths is None else [clip[None, :end] for clip, end in zip(frames, lengths, strict=True)]
    found = (each for group in groups for each in Peaks.find(group, config).durations(float(threshold)))
    for row, clip in zip(durations, found, strict=True):
        row[: len(clip)] = clip
    return durations.to(frames.device)


def pool(frames: Tensor, durations: Tensor) -> Tensor:
    """(..., time, features) frames and (..., clusters) durations → each cluster's float32 mean, or zeros if empty."""
    durations = durations.to(frames.device)
    clusters, features = durations.shape[-1], frames.shape[-1]
    owners = cluster_of_each_frame(durations, frames.shape[-2]).reshape(-1, frames.shape[-2])
    # Each clip has one row more, which takes its padding.
    rows = owners + (clusters + 1) * torch.arange(len(owners), device=frames.device)[:, None]
    sums = torch.zeros(len(owners) * (clusters + 1), features, device=frames.device)
    sums = sums.index_add(0, rows.flatten(), frames.reshape(-1, features).float())
    return sums.view(*durations.shape[:-1], -1, features)[..., :-1, :] / durations.clamp(min=1)[..., None]


def cluster_of_each_frame(durations: Tensor, time: int) -> Tensor:
    """(..., clusters) → (..., time) cluster numbers. Padding gets the number after the last."""
    frames = torch.arange(time, device=durations.device).expand(*durations.shape[:-1], -1)
    return torch.searchsorted(durations.cumsum(-1), frames.contiguous(), right=True)
