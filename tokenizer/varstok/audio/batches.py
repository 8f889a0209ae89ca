"""Telling a batch of clips from the channels of one, and cutting the padding off."""

import warnings
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from torch import Tensor

from varstok.errors import VarstokError

Audio = Tensor | np.ndarray
Lengths = Tensor | np.ndarray | Sequence[int]

PADDING_SAMPLES = 64
"""A row that ends in this many zeros, while another does not, is taken for a padded clip."""


def unpadded(batch: Audio | Iterable[Audio], lengths: Lengths | None) -> Iterator[Audio]:
    """The clips of a batch, each cut to its length in samples if `lengths` is given."""
    if isinstance(batch, Audio) and batch.ndim not in (2, 3):
        raise VarstokError(f"the batch has shape {tuple(batch.shape)}; give (batch, samples), or one clip to `encode`")
    if lengths is None:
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


def warn_if_batch(audio: Audio) -> None:
    """Warn where audio that is about to be mixed down looks more like several clips than like one clip's channels."""
    if not isinstance(audio, Audio) or audio.ndim not in (2, 3) or not 1 < len(audio) < audio.shape[-1]:
        return
    if audio.ndim == 3 or len(audio) > 2 or _is_padded(audio):
        warnings.warn(
            f"audio of shape {tuple(audio.shape)} looks like a batch, but is taken as the channels of one clip; "
            "give a batch to `encode_batch`, with `lengths` if it is padded",
            stacklevel=4,  # past `encode` and its decorator
        )


def _is_padded(rows: Audio) -> bool:
    ends_in_silence = [bool(row.any()) and not row[-PADDING_SAMPLES:].any() for row in rows]
    return any(ends_in_silence) and any(bool(row[-PADDING_SAMPLES:].any()) for row in rows)
