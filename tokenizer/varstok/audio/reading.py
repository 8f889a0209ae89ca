"""The one way audio comes in: any file or array becomes a finite mono float32 waveform."""

import math
import mmap
import os
import re
import struct
from collections.abc import Iterable, Iterator
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, cast

import numpy as np
import soundfile
import soxr
import torch
from torch import Tensor

from varstok.errors import VarstokError
from varstok.files.containers import open_container

if TYPE_CHECKING:
    from av.container import InputContainer

MAX_SAMPLES = 1 << 30  # over all channels: three hours of 48 kHz stereo
MAX_CHANNELS = 8
MIN_RATE, MAX_RATE = 4_000, 384_000

Block = tuple[np.ndarray, int]  # float32 samples (time, channels), and their rate

# libsndfile reads the formats that it knows well, and FFmpeg the rest.
_SNDFILE_MAGIC = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"OggS", b"FORM", b"NIST", b".snd", b"caff")
# A WAV written to a pipe cannot know its size, and declares a huge or a round one.
_HUGE_SIZE, _ROUND_SIZES = 0x7FFF0000, (10**9, 2**30, 2 * 10**9)


def decode_blocks(path: Path, max_samples: float = math.inf) -> Iterator[Block]:
    """A file whose header declares more than `max_samples`, over all channels, is refused before any is decoded."""
    try:
        with path.open("rb", buffering=0) as file:
            file.name = "audio"  # both libraries would otherwise trust a suffix, such as .raw, over the content
            magic = file.read(4)
            if not magic:
                raise VarstokError(f"{path} is empty; give a recording")
            if magic == b"OggS" and not _ends_on_whole_page(file):
                raise _cut_off(path)
            sound = _open_sndfile(file) if magic in _SNDFILE_MAGIC else None
            if sound is None:
                yield from _ffmpeg_blocks(_without_empty_table(file) if magic == b"caff" else file, path, max_samples)
            else:
                yield from _sndfile_blocks(sound, path, max_samples)
    except OSError as error:
        raise VarstokError(f"cannot read {path}: {error.strerror or error}; give the path of an audio file") from error


def check_length(samples: float, max_samples: float, path: object) -> None:
    if samples > max_samples:
        raise VarstokError(f"{path} is over the limit of {max_samples:,} samples; split it")


def _cut_off(path: Path) -> VarstokError:
    return VarstokError(f"{path} is cut off or damaged; copy or export it again")


def _ends_on_whole_page(ogg: BinaryIO) -> bool:
    ogg.seek(max(0, ogg.seek(0, 2) - (1 << 16)))
    _, found, page = ogg.read().rpartition(b"OggS\0")
    return not found or (len(page) > 22 and len(page) >= 22 + page[21] + sum(page[22 : 22 + page[21]]))


def _open_sndfile(file: BinaryIO) -> soundfile.SoundFile | None:
    file.seek(0)
    try:
        sound = soundfile.SoundFile(file)
    except soundfile.SoundFileError:
        return None
    if 0 < sound.frames < 1 << 60:
        return sound
    sound.close()  # a stream that does not state its length
    return None


def _sndfile_blocks(sound: soundfile.SoundFile, path: Path, max_samples: float) -> Iterator[Block]:
    with sound:
        sizes = re.search(r"(?:data|SSND) : (\d+) \(should be (\d+)\)", sound.extra_info)
        if sizes and int(sizes[2]) + 1024 < int(sizes[1]) and not _is_placeholder(int(sizes[1])):
            raise _cut_off(path)
        check_length(sound.frames * sound.channels, max_samples, path)
        remaining = sound.frames
        try:
            while len(block := sound.read((1 << 20) // sound.channels, dtype="float32", always_2d=True)):
                remaining -= len(block)
                yield block, sound.samplerate
        except soundfile.SoundFileError as error:
            raise _cut_off(path) from error
        if remaining > sound.samplerate // 10:
            raise _cut_off(path)


def _is_placeholder(size: int) -> bool:
    return size >= _HUGE_SIZE or any(0 <= each - size <= 4096 for each in _ROUND_SIZES)  # perhaps less a header


def _without_empty_table(caf: BinaryIO) -> BinaryIO:
    """Apple gives packets of one size a table with no entries, which FFmpeg 8.1 refuses. This view hides it."""
    view, start = mmap.mmap(caf.fileno(), 0, access=mmap.ACCESS_COPY), 8
    while start + 20 <= min(len(view), 1 << 20):
        name, size, entries = struct.unpack_from(">4sQQ", view, start)
        if name == b"pakt" and not entries:
            view[start : start + 4] = b"free"
            return cast(BinaryIO, view)
        start += 12 + size
    return caf


def _ffmpeg_blocks(file: BinaryIO, path: Path, max_samples: float) -> Iterator[Block]:
    import av

    file.seek(0)
    try:
        container = open_container(file)
    except (av.FFmpegError, OSError) as error:
        raise VarstokError(
            f"{path} is not audio, or is cut off; give a whole WAV, FLAC, Ogg, Opus, MP3, M4A or WebM file"
        ) from error
    with container:
        if not container.streams.audio:
            raise VarstokError(f"{path} has no sound track; give a recording")
        stream, end = container.streams.audio[0], 0.0
        declared = _declared_seconds(container)
        if codec := stream.codec_context:
            check_length(declared * codec.sample_rate * codec.channels, max_samples, path)
        to_float, shapes = av.AudioResampler("fltp"), set()
        try:
            for frame in container.decode(stream):
                shapes.add((frame.sample_rate, frame.layout.name, frame.format.name))
                if len(shapes) > 1:
                    raise VarstokError(f"{path} changes its rate or channels part of the way through; export it again")
                end = max(end, frame.time or 0.0) + frame.samples / frame.sample_rate
                for converted in to_float.resample(frame):
                    yield converted.to_ndarray().T, frame.sample_rate
        except av.FFmpegError as error:
            raise _cut_off(path) from error
        if end < 0.98 * declared - 0.25:
            raise _cut_off(path)


def _declared_seconds(container: "InputContainer") -> float:
    """The length of the first sound track, or 0 if the file does not say."""
    import av

    stream, format = container.streams.audio[0], container.format.name
    # Bare MP3 and AAC streams have only a guessed length; an MP3 with a length header starts after a delay.
    if format in ("aac", "amr", "wav") or (format == "mp3" and not stream.start_time):
        return 0
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    return (container.duration or 0) / av.time_base if len(container.streams) == 1 else 0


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


def resample_stream(chunks: Iterable[Tensor], from_rate: int, to_rate: int) -> Iterator[Tensor]:
    stream = soxr.ResampleStream(from_rate, to_rate, 1)
    for chunk in chunks:
        yield torch.from_numpy(stream.resample_chunk(chunk.float().contiguous().numpy(force=True)))
    yield torch.from_numpy(stream.resample_chunk(np.zeros(0, np.float32), last=True))
