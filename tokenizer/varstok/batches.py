"""Many clips at once: batches that keep a device busy, and their IDs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils import rnn

from varstok.clustering import WHOLE_FRAMES, cluster_batch
from varstok.config import ClusteringConfig
from varstok.errors import VarstokError
from varstok.quantizer import VariableRateQuantizer, quantize_spans

Audio = Tensor | np.ndarray
Lengths = Tensor | np.ndarray | Sequence[int]

PADDING_SAMPLES = 64
"""A row of sound that ends in this many zeros looks padded."""
OVERFLOW = "the encoder overflowed on this audio; scale its samples to between -1 and 1"
BATCH_CLIPS, CPU_BATCH_CLIPS = 256, 16
BATCH_SECONDS = 1500
"""The LSTM takes as long for a batch as for its longest clip, and that should be little beside the convolutions."""
PADDED_FRAMES = 1 << 17

Item = TypeVar("Item")


def unpadded(batch: Audio | Iterable[Audio], lengths: Lengths | None) -> Iterator[Audio]:
    """The clips of a batch, each cut to its length in samples if `lengths` is given."""
    if isinstance(batch, Audio) and batch.ndim not in (2, 3):
        raise VarstokError(f"the batch has shape {tuple(batch.shape)}; give (batch, samples), or one clip to `encode`")
    if lengths is None:
        if isinstance(batch, Audio) and any(map(_looks_padded, batch)):
            raise VarstokError(
                "the batch looks padded, as a clip ends in zeros; give `lengths`, or a list of the clips"
            )
        return iter(batch)
    clips = [each if isinstance(each, Audio) else np.asarray(each) for each in batch]
    ends = lengths.numpy(force=True) if isinstance(lengths, Tensor) else np.asarray(lengths)
    if ends.shape != (len(clips),) or (clips and ends.dtype.kind not in "iu"):
        raise VarstokError(f"lengths must be {len(clips)} whole numbers: one for each clip, in samples")
    for number, (clip, end) in enumerate(zip(clips, ends, strict=True)):
        if not (clip.ndim and 0 < end <= clip.shape[-1]):
            raise VarstokError(
                f"clip {number} has shape {tuple(clip.shape)} and a length of {end}; "
                "lengths count samples along the last axis, from 1 to its size"
            )
    return (clip[..., : int(end)] for clip, end in zip(clips, ends, strict=True))


def refuse_batch(audio: Audio) -> None:
    """Refuse audio that is about to be mixed down, if it looks more like several clips than one clip's channels."""
    if not isinstance(audio, Audio) or audio.ndim not in (2, 3) or not 1 < len(audio) < max(audio.shape[1:]):
        return
    if audio.ndim == 3 or len(audio) > 2 or (any(map(_looks_padded, audio)) and audio[:, -PADDING_SAMPLES:].any()):
        raise VarstokError(
            f"audio of shape {tuple(audio.shape)} looks like a batch; give it to `encode_batch`, with `lengths` if it "
            "is padded, or give one clip's channels as (samples, channels)"
        )


def _looks_padded(clip: Audio) -> bool:
    return not clip[..., -PADDING_SAMPLES:].any() and bool(clip.any())


def batches(items: Iterable[Item], seconds: Callable[[Item], float], device: torch.device) -> Iterator[list[Item]]:
    """Runs of `items` that suit the device."""
    batch: list[Item] = []
    total = 0.0
    for item in items:
        batch.append(item)
        total += seconds(item)
        if total >= BATCH_SECONDS or len(batch) >= (CPU_BATCH_CLIPS if device.type == "cpu" else BATCH_CLIPS):
            yield batch
            batch, total = [], 0.0
    if batch:
        yield batch


def one_ahead(items: Iterator[list[Item]]) -> Iterator[list[Item]]:
    """A thread gathers the next batch while the caller waits for the device."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(lambda: next(items, None))
        while (batch := coming.result()) is not None:
            coming = thread.submit(lambda: next(items, None))
            yield batch


@torch.no_grad()
def quantize_clips(
    quantizer: VariableRateQuantizer, clips: Sequence[Tensor], clustering: ClusteringConfig
) -> list[Tensor | VarstokError]:
    """Each clip's (time, dimensions) frames → its IDs on the CPU, or why it has none. `quantizer` is in eval mode."""
    results: dict[int, Tensor | VarstokError] = {}
    waiting = sorted(range(len(clips)), key=lambda number: -len(clips[number]))
    while waiting:
        longest = clips[waiting[0]]
        # Padding costs a CPU as much as speech does, and a long clip is clustered there.
        size = 1 if longest.is_cpu or len(longest) > WHOLE_FRAMES else PADDED_FRAMES // len(longest)
        group, waiting = waiting[:size], waiting[size:]
        frames = rnn.pad_sequence([clips[number] for number in group], batch_first=True)
        lengths = torch.tensor([len(clips[number]) for number in group])
        durations = cluster_batch(frames, clustering, lengths, codebook=quantizer.codebook)
        quantized = quantize_spans(quantizer, frames, durations[:, : int(durations.any(dim=0).sum())])
        ids, counts, finite = quantized.ids.cpu(), quantized.counts.tolist(), frames.isfinite().flatten(1).all(1)
        for number, row, count, usable in zip(group, ids, counts, finite.tolist(), strict=True):
            results[number] = row[:count].clone() if usable else VarstokError(OVERFLOW)
    return [results[number] for number in range(len(clips))]
