"""The one way audio comes in: any file or array becomes a finite mono float32 waveform."""

import math
import os
from numbers import Real
from pathlib import Path

import numpy as np
import soxr
import torch
from torch import Tensor

from varstok.audio.decompression import check_length, decode_blocks
from varstok.errors import VarstokError

MAX_SAMPLES = 1 << 30  # over all channels: three hours of 48 kHz stereo
MAX_CHANNELS = 8
MIN_RATE, MAX_RATE = 4_000, 384_000


def read_audio(path: str | os.PathLike[str], first_seconds: float | None = None) -> tuple[Tensor, int]:
    """The mono waveform (samples,) of a file and its rate. With `first_seconds`, the rest is not decoded."""
    blocks, length, rate = [], 0, 0
    for block, rate in decode_blocks(Path(path), MAX_SAMPLES if first_seconds is None else math.inf):
        check_rate(rate, path)
        blocks.append(block)
        length += len(block)
        check_length(length * block.shape[1], MAX_SAMPLES, path)
        if first_seconds is not None and length >= first_seconds * rate:
            length = round(first_seconds * rate)
            break
    if not length:
        raise VarstokError(f"{path} holds no samples; give a recording")
    return mix_down(blocks, path)[:length], rate


def read_resampled(path: str | os.PathLike[str], rate: int) -> Tensor:
    """The mono waveform (samples,) of a file at `rate`."""
    return resample(*read_audio(path), rate)


def as_mono(audio: Tensor | np.ndarray) -> Tensor:
    """(samples,), (channels, samples) or (samples, channels) to (samples,). Integers are scaled to ±1."""
    if isinstance(audio, Tensor):
        audio = (audio.float() if audio.is_floating_point() else audio).numpy(force=True)
    try:
        samples = np.atleast_1d(np.squeeze(audio))
    except ValueError as error:
        raise VarstokError("the audio's channels differ in length; give one array") from error
    if samples.dtype.kind not in "fiu":
        raise VarstokError(f"the audio is {type(audio).__name__} of {samples.dtype}; give an array of real samples")
    if not samples.size:
        raise VarstokError("the audio holds no samples; give a recording")
    if samples.ndim > 2 or (samples.ndim == 2 and min(samples.shape) > MAX_CHANNELS):
        raise VarstokError(f"the audio has shape {samples.shape}; give one clip of at most {MAX_CHANNELS} channels")
    if samples.dtype.kind != "f":
        # Lists of Python integers arrive as int64, and hold 16-bit samples.
        full_scale = 2.0 ** (8 * samples.itemsize - 1) if samples.itemsize < 8 else 2.0**15
        samples = samples.astype(np.float32) / full_scale - np.float32(samples.dtype.kind == "u")
    samples = samples.reshape(len(samples), -1)
    return mix_down([samples.T if samples.shape[0] < samples.shape[1] else samples], "the audio")


def check_rate(rate: float, source: object = "the audio") -> int:
    if not (isinstance(rate, Real) and MIN_RATE <= rate <= MAX_RATE and rate == int(rate)):
        raise VarstokError(f"{source} has a sample rate of {rate}; give a whole number from {MIN_RATE} to {MAX_RATE}")
    return int(rate)


def resample(waveform: Tensor, from_rate: int, to_rate: int) -> Tensor:
    """(samples,) to (samples * to_rate / from_rate,), rounded, and never to nothing."""
    if check_rate(from_rate) == check_rate(to_rate) or not len(waveform):
        return waveform
    length = max(1, round(len(waveform) * to_rate / from_rate))
    samples = waveform.float().numpy(force=True)
    resampled = soxr.resample(samples, from_rate, to_rate)
    if len(resampled) < length:
        resampled = np.pad(resampled, (0, length - len(resampled)))
    return torch.from_numpy(resampled[:length]).to(waveform.device)


def mix_down(blocks: list[np.ndarray], source: object) -> Tensor:
    """Blocks (time, channels) to one waveform. Silent channels are left out and inverted ones turned over."""
    if not all(np.isfinite(block).all() and max(block.max(), -block.min()) < 1e12 for block in blocks if block.size):
        raise VarstokError(f"{source} holds NaN or infinite samples; export it again")
    if blocks[0].shape[1] == 1:
        return torch.from_numpy(np.concatenate([block[:, 0] for block in blocks], dtype=np.float32))
    centred = (block - block.mean(0, dtype=np.float32) for block in blocks if block.size)
    covariance = sum((block.T @ block for block in centred), np.zeros((blocks[0].shape[1],) * 2))
    power = covariance.diagonal()
    weights = np.where(covariance[power.argmax()] < 0, -1.0, 1.0) * (power >= 1e-3 * power.max())
    weights *= weights[weights.nonzero()[0][0]] / np.abs(weights).sum()
    return torch.from_numpy(np.concatenate([block @ weights.astype(np.float32) for block in blocks], dtype=np.float32))
