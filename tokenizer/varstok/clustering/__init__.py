"""Cutting frames into tokens: the paper's Algorithm 1, in a plain form and in two fast ones, and the optimal cut.

`algorithm1.py` follows the paper line by line. `sequential.py` gives the same clusters quickly on a CPU, and
`parallel.py` on an accelerator. `optimal.py` finds the segmentation with the least error instead.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from varstok.clustering.optimal import cheapest_durations, span_errors
from varstok.clustering.parallel import cluster_in_parallel
from varstok.clustering.sequential import WHOLE_FRAMES, Peaks
from varstok.config import ClusteringConfig
from varstok.devices import is_capturing
from varstok.errors import VarstokError


def cluster(
    frames: Tensor,
    threshold: float = 0.7,
    max_span: int = 4,
    neighbors: int = 5,
    penalty: float = 0.2,
    variant: str = "paper",
) -> Tensor:
    """Cut frames into runs of similar frames, by the paper's Algorithm 1 or with the least error.

    Time and memory grow linearly. For that, past 3000 frames, Algorithm 1 takes its peak scores from windows of about
    750. Clusters still grow across the windows' edges.

    Args:
        frames: A (time, features) tensor.
        threshold: τ, the similarity that a frame needs to join a cluster. A higher one gives more clusters.
        max_span: S_max, the most frames in a cluster.
        neighbors: m, the number of nearest frames from which a frame's density is found.
        penalty: β, which keeps frames that would make good seeds out of other clusters.
        variant: "paper"; "released", for the authors' code; "optimal", for the least sum of each frame's 1 − cos to
            its run's mean direction, plus a price of 1 − τ for each run; or "fixed", for the baseline in which every
            cluster but the last has `max_span` frames. The last two use neither `neighbors` nor `penalty`.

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
    frames: Tensor,
    config: ClusteringConfig,
    lengths: Tensor | None = None,
    threshold: Tensor | float | None = None,
    codebook: Tensor | None = None,
) -> Tensor:
    """(batch, time, features) frames → each clip's durations, followed by zeros: (batch, time).

    `lengths` counts each clip's frames before its padding. `threshold` takes the place of the config's. Only
    `optimal` looks at the `codebook`.
    """
    batch, time, _ = frames.shape
    threshold = config.threshold if threshold is None else threshold
    if config.variant == "optimal" and config.variable:
        return cheapest_durations(span_errors(frames, config.max_span, codebook), threshold, lengths)
    if not frames.is_cpu and time <= WHOLE_FRAMES:
        return cluster_in_parallel(frames, config, lengths, threshold)
    durations = torch.zeros(batch, time, dtype=torch.long)
    groups = [frames] if lengths is None else [clip[None, :end] for clip, end in zip(frames, lengths, strict=True)]
    found = (each for group in groups for each in Peaks.find(group, config).durations(float(threshold)))
    for row, clip in zip(durations, found, strict=True):
        row[: len(clip)] = clip
    return durations.to(frames.device)


def segmenter(frames: Tensor, config: ClusteringConfig, codebook: Tensor) -> Callable[[float], Tensor]:
    """One clip's (time, features) frames → what gives its durations at any threshold, on the CPU and cheaply."""
    if config.variant != "optimal" or not config.variable:
        peaks = Peaks.find(frames[None], config)
        return lambda threshold: peaks.durations(threshold)[0]
    errors = span_errors(frames[None], config.max_span, codebook).cpu()
    return lambda threshold: (durations := cheapest_durations(errors, threshold))[durations > 0]


def checked_durations(durations: object, lengths: Tensor, max_span: int) -> Tensor:
    """A caller's (batch, tokens) segmentation, padded with zeros, of clips with `lengths` frames."""
    try:
        spans = durations if isinstance(durations, Tensor) else torch.from_numpy(np.array(durations))
    except (TypeError, ValueError) as error:
        raise VarstokError("durations must be whole numbers of frames, in rows of one length") from error
    whole = not (spans.is_floating_point() or spans.is_complex() or spans.dtype == torch.bool)
    if not whole or spans.ndim != 2 or len(spans) != len(lengths) or not spans.numel():
        raise VarstokError("durations must be whole numbers of frames, in one row for each clip")
    spans = spans.long()
    if is_capturing():  # nothing can be read back
        return spans
    if len(outside := spans[(spans < 0) | (spans > max_span)]):
        raise VarstokError(f"a duration of {int(outside[0])} is out of range; use 1 to {max_span}, the maximum span")
    if ((spans[:, :-1] == 0) & (spans[:, 1:] > 0)).any():
        raise VarstokError("a duration of 0 stands before another; zeros only pad a row's end")
    for total, length in zip(spans.sum(1).tolist(), lengths.tolist(), strict=True):
        if total != length:
            raise VarstokError(f"the durations add up to {total} frames, and the clip has {length}; make them agree")
    return spans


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
