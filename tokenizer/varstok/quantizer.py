"""The paper's method as one layer: cluster, pool, quantize, put the durations into the IDs, and expand."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from varstok.clustering import checked_durations, cluster_batch, cluster_of_each_frame, pool
from varstok.config import ClusteringConfig, QuantizerConfig
from varstok.errors import VarstokError
from varstok.tokens import join_ids
from varstok.vector_quantizer import VectorQuantizer

PADDING_ID = -1


class Quantized(NamedTuple):
    frames: Tensor
    """(batch, time, dimensions): each frame's code vector, or zeros in padding. Gradients pass straight through."""
    ids: Tensor
    """(batch, time): each clip's IDs, (duration − 1)·K + code, followed by −1."""
    durations: Tensor
    """(batch, time): the frames in each token, followed by zeros."""
    counts: Tensor
    """(batch,): the number of tokens in each clip."""
    commitment: Tensor
    """The mean squared distance, over tokens and dimensions, from a cluster's mean to its code vector."""
    distances: Tensor
    """(batch, time): each token's distance from its code vector, followed by zeros."""


class VariableRateQuantizer(VectorQuantizer):
    """A quantizer that spends tokens where its input changes (Zheng et al., 2025).

    In training mode, each call moves the codebook by a moving average, over all processes. It has no parameters for an
    optimizer: add `commitment` to the loss to keep the encoder near the codes.

    Args:
        dimensions: The size of a frame.
        codebook_size: K, the number of codes. There are K·`max_span` IDs.
        max_span, threshold, neighbors, penalty, variant: How frames are clustered, as in `varstok.cluster`. Here
            "optimal" counts each frame's error to the code that its token gets.
        decay: The share of the codebook's moving average that each update keeps.
        unit_length: Scale each cluster's mean, and each code, to length 1.

    Example:
        >>> quantizer = VariableRateQuantizer(16, codebook_size=256)
        >>> quantized = quantizer(torch.randn(2, 50, 16), lengths=[50, 30])
        >>> quantized.durations.sum(dim=1).tolist()
        [50, 30]
    """

    def __init__(
        self,
        dimensions: int,
        codebook_size: int = 4096,
        max_span: int = 4,
        threshold: float = 0.7,
        neighbors: int = 5,
        penalty: float = 0.2,
        variant: str = "paper",
        decay: float = 0.99,
        unit_length: bool = False,
    ) -> None:
        codebook = {"dimensions": dimensions, "codebook_size": codebook_size, "decay": decay}
        super().__init__(QuantizerConfig.parse(codebook | {"unit_length": unit_length}, type(self).__name__))
        clustering = {"max_span": max_span, "threshold": threshold, "neighbors": neighbors, "penalty": penalty}
        self.clustering = ClusteringConfig.parse(clustering | {"variant": variant}, type(self).__name__)

    def forward(
        self,
        frames: Tensor,
        lengths: Tensor | Sequence[int] | None = None,
        *,
        threshold: Tensor | float | None = None,
        durations: Tensor | Sequence[Sequence[int]] | None = None,
    ) -> Quantized:
        """Quantize a batch. Padding never changes a clip's tokens.

        Args:
            frames: A (batch, time, dimensions) tensor.
            lengths: The number of frames in each clip, before its padding. Without it, there is no padding.
            threshold: Takes the place of the layer's own in this call.
            durations: A (batch, tokens) segmentation, padded with zeros, to use in place of clustering. Each duration
                is from 1 to `max_span`, and a row adds up to its clip's length.

        Returns:
            A named tuple of `frames`, `ids`, `durations`, `counts`, `commitment` and `distances`.

        Example:
            >>> quantizer = VariableRateQuantizer(16, codebook_size=256)
            >>> quantized = quantizer(torch.randn(1, 6, 16), durations=torch.tensor([[4, 2]]))
            >>> (quantized.ids // 256 + 1).tolist()
            [[4, 2]]
        """
        lengths = self._checked(frames, lengths)
        if durations is not None:
            lengths = torch.full(frames.shape[:1], frames.shape[1]) if lengths is None else lengths
            return quantize_spans(self, frames, checked_durations(durations, lengths, self.clustering.max_span))
        # The codebook is noise until training's first batch has started it.
        is_noise = self.training and not (self._started or self.counts.any())
        codebook = None if is_noise else self.codebook
        return quantize_spans(self, frames, cluster_batch(frames, self.clustering, lengths, threshold, codebook))

    def _checked(self, frames: Tensor, lengths: Tensor | Sequence[int] | None) -> Tensor | None:
        size = self.config.dimensions
        if frames.ndim != 3 or frames.shape[2] != size or not frames.numel() or not frames.is_floating_point():
            raise VarstokError(
                f"frames are {frames.dtype} of shape {tuple(frames.shape)}; give floats of shape (batch, time, {size})"
            )
        if lengths is None:
            return None
        lengths, (batch, time, _) = torch.as_tensor(lengths), frames.shape
        wrong_kind = lengths.shape != (batch,) or lengths.is_floating_point()
        # Lengths on an accelerator are not read back, which would make it wait.
        if wrong_kind or (lengths.is_cpu and not 0 <= lengths.min() <= lengths.max() <= time):
            raise VarstokError(f"lengths must be {batch} whole numbers from 0 to {time}: one for each clip, in frames")
        return lengths


def quantize_spans(quantizer: VectorQuantizer, frames: Tensor, durations: Tensor) -> Quantized:
    """The layer's work after clustering. The durations are known to be sound, and may exceed its `max_span`."""
    durations = durations.to(frames.device)
    present = durations > 0
    means = pool(frames, durations)
    codes, vectors, distances = quantizer.quantize(means.flatten(0, 1), present.flatten())
    ids = join_ids(codes.view_as(durations), durations, len(quantizer.codebook)).masked_fill(~present, PADDING_ID)
    expanded = _expand(vectors.view_as(means), durations, frames.shape[1]).to(frames.dtype)
    commitment = distances.square().sum() / (present.sum().clamp(min=1) * frames.shape[2])
    return Quantized(expanded, ids, durations, present.sum(dim=1), commitment, distances.view_as(durations))


def _expand(vectors: Tensor, durations: Tensor, time: int) -> Tensor:
    """Repeat each of the (batch, tokens, dimensions) vectors for its duration, and fill up to `time` with zeros."""
    owners = cluster_of_each_frame(durations, time)[..., None].expand(-1, -1, vectors.shape[2])
    return functional.pad(vectors, (0, 0, 0, 1)).gather(1, owners)
