"""The one way audio goes out: 16-bit mono, to a file or a stream, a chunk at a time."""

import io
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
from torch import Tensor

from varstok.audio.compression import ENCODINGS, compress, sample_rates
from varstok.audio.labels import Labels
from varstok.audio.wav_header import UNKNOWN_SIZE, wav_header
from varstok.errors import VarstokError
from varstok.files.atomic import atomic_path

FORMATS = ("wav", "flac", "opus", "mp3", "aac", "pcm")
"""Those that can be streamed. MP4 is finished by seeking, so it goes only to files."""

Audio = Tensor | np.ndarray | Iterable[Tensor | np.ndarray]

_SUFFIXES = {f".{name}": name for name in (*FORMATS, "m4a", "m4b")} | {".ogg": "opus"}
_BLOCK = 1 << 16
_NO_LABELS = Labels()


def format_of(path: str | Path) -> str:
    """The format that a file name asks for. Call it before slow work, to refuse a bad name at once."""
    path = Path(path)
    if path.suffix.lower() in _SUFFIXES:
        return _SUFFIXES[path.suffix.lower()]
    if path.is_char_device() or path.is_fifo():
        return "wav"
    raise VarstokError(f"cannot tell an audio format from the name {path}; end it in {', '.join(_SUFFIXES)}")


def check_sample_rate(format: str, rate: int) -> None:
    """Refuse a rate that a file of this format would not have."""
    rates = sample_rates(ENCODINGS[format]) if format in ENCODINGS else []
    if rates and rate not in rates:
        raise VarstokError(f"{format} cannot hold {rate} Hz; choose from {', '.join(map(str, rates))}")


def check_labels(format: str, rate: int, labels: Labels) -> None:
    """Write a moment of silence to memory, so that what the labels cause is raised or warned of before slow work."""
    try:
        for _ in _encode(io.BytesIO(), np.zeros(rate // 10), rate, format, True, labels):
            pass
    except (AttributeError, TypeError, ValueError, OSError) as error:
        what = "a cover" if labels.cover else "its labels"
        raise VarstokError(f"cannot write {format} with {what} ({error}); run pip install --upgrade av") from error


def write_audio(
    path: str | Path, audio: Audio, rate: int, synthetic: bool = False, labels: Labels = _NO_LABELS
) -> None:
    """Write a waveform (samples,), or chunks of one. If they fail part of the way, `path` stays as it was."""
    name = format_of(path)
    try:
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            if name not in FORMATS and not file.seekable():
                raise VarstokError(f"{path} is a pipe, which cannot take MP4; choose another format")
            for _ in _encode(file, audio, rate, name, synthetic, labels):
                pass
    except OSError as error:
        raise VarstokError(f"cannot write {path}: {error.strerror or error}; choose another place") from error


def encode_stream(audio: Audio, rate: int, format: str, synthetic: bool = True, whole: bool = False) -> Iterator[bytes]:
    """Yield the encoded bytes as chunks arrive. `pcm` is bare little-endian samples, and carries no tag.

    With `whole`, they come after the last chunk, and headers have true lengths. FLAC always does: common readers
    fail on it otherwise.
    """
    if format not in FORMATS:
        raise VarstokError(f"there is no audio format {format!r}; choose from {', '.join(FORMATS)}")
    return (_spooled if whole or format == "flac" else _piped)(audio, rate, format, synthetic)


class _Pipe(io.BytesIO):
    def seekable(self) -> bool:
        return False

    def drain(self) -> bytes:
        content = self.getvalue()
        self.seek(0)
        self.truncate()
        return content


def _piped(audio: Audio, rate: int, name: str, synthetic: bool) -> Iterator[bytes]:
    pipe = _Pipe()
    for _ in _encode(pipe, audio, rate, name, synthetic):
        if content := pipe.drain():
            yield content


def _spooled(audio: Audio, rate: int, name: str, synthetic: bool) -> Iterator[bytes]:
    with tempfile.TemporaryFile() as file:
        for _ in _encode(file, audio, rate, name, synthetic):
            pass
        file.seek(0)
        while content := file.read(_BLOCK):
            yield content


def _encode(
    file: IO[bytes], audio: Audio, rate: int, name: str, synthetic: bool, labels: Labels = _NO_LABELS
) -> Iterator[None]:
    """Write to `file`, pausing after each block and once at the end."""
    if name in ENCODINGS:
        yield from compress(file, _blocks(audio), rate, ENCODINGS[name], labels, synthetic)
    else:
        if name == "wav":
            file.write(wav_header(rate, UNKNOWN_SIZE, labels, synthetic))
        size = 0
        for block in _blocks(audio):
            size += file.write(block.tobytes())
            yield
        if name == "wav" and file.seekable():
            file.seek(0)
            file.write(wav_header(rate, size, labels, synthetic))
    yield


def _blocks(audio: Audio) -> Iterator[np.ndarray]:
    for chunk in [audio] if isinstance(audio, Tensor | np.ndarray) else audio:
        samples = (chunk.float().numpy(force=True) if isinstance(chunk, Tensor) else chunk).reshape(-1)
        for start in range(0, len(samples), _BLOCK):
            block = samples[start : start + _BLOCK]
            if not np.isfinite(block).all():
                raise VarstokError("the audio to be written holds NaN or infinite samples; check the model")
            yield np.rint(block * 32768).clip(-32768, 32767).astype("<i2")
