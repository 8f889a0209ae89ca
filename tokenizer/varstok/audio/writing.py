"""The one way audio goes out: 16-bit mono, to a file or a stream, a chunk at a time."""

import io
import struct
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from torch import Tensor

from varstok.errors import VarstokError
from varstok.files.atomic import atomic_path

SYNTHETIC_TAG = "Synthetic speech made by VARSTok"
FORMATS = ("wav", "flac", "opus", "mp3", "aac", "pcm")

Audio = Tensor | np.ndarray | Iterable[Tensor | np.ndarray]

_SUFFIXES = {f".{name}": name for name in FORMATS} | {".ogg": "opus"}
_BLOCK = 1 << 16
_UNKNOWN_SIZE = 0xFFFFFFFF


@dataclass(frozen=True)
class _Codec:
    container: str
    encoder: str
    options: dict[str, str]
    bit_rate: int = 64_000


_CODECS = {
    "flac": _Codec("flac", "flac", {}),
    "opus": _Codec("ogg", "libopus", {"page_duration": "100000"}, 48_000),
    "mp3": _Codec("mp3", "libmp3lame", {}),
    "aac": _Codec("adts", "aac", {"write_id3v2": "1"}),
}


def format_of(path: str | Path) -> str:
    """The format that a file name asks for. Call it before slow work, to refuse a bad name at once."""
    path = Path(path)
    if path.suffix.lower() in _SUFFIXES:
        return _SUFFIXES[path.suffix.lower()]
    if path.is_char_device() or path.is_fifo():
        return "wav"
    raise VarstokError(f"cannot tell an audio format from the name {path}; end it in {', '.join(_SUFFIXES)}")


def write_audio(path: str | Path, audio: Audio, rate: int, synthetic: bool = False) -> None:
    """Write a waveform (samples,), or chunks of one. If they fail part of the way, `path` stays as it was."""
    name = format_of(path)
    try:
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            for _ in _encode(file, audio, rate, name, synthetic):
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


def _encode(file: IO[bytes], audio: Audio, rate: int, name: str, synthetic: bool) -> Iterator[None]:
    """Write to `file`, pausing after each block and once at the end."""
    if name in _CODECS:
        yield from _compress(file, _blocks(audio), rate, _CODECS[name], synthetic)
    else:
        if name == "wav":
            file.write(_wav_header(rate, _UNKNOWN_SIZE, synthetic))
        size = 0
        for block in _blocks(audio):
            size += file.write(block.tobytes())
            yield
        if name == "wav" and file.seekable():
            file.seek(0)
            file.write(_wav_header(rate, size, synthetic))
    yield


def _blocks(audio: Audio) -> Iterator[np.ndarray]:
    for chunk in [audio] if isinstance(audio, Tensor | np.ndarray) else audio:
        samples = (chunk.float().numpy(force=True) if isinstance(chunk, Tensor) else chunk).reshape(-1)
        for start in range(0, len(samples), _BLOCK):
            block = samples[start : start + _BLOCK]
            if not np.isfinite(block).all():
                raise VarstokError("the audio to be written holds NaN or infinite samples; check the model")
            yield np.rint(block * 32768).clip(-32768, 32767).astype("<i2")


def _wav_header(rate: int, size: int, synthetic: bool) -> bytes:
    chunks = b"WAVEfmt " + struct.pack("<IHHIIHH", 16, 1, 1, rate, 2 * rate, 2, 16)
    if synthetic:
        comment = SYNTHETIC_TAG.encode() + bytes(2 - len(SYNTHETIC_TAG) % 2)
        chunks += struct.pack("<4sI8sI", b"LIST", 12 + len(comment), b"INFOICMT", len(comment)) + comment
    chunks += struct.pack("<4sI", b"data", min(size, _UNKNOWN_SIZE))
    return struct.pack("<4sI", b"RIFF", min(len(chunks) + size, _UNKNOWN_SIZE)) + chunks


def _compress(
    file: IO[bytes], blocks: Iterator[np.ndarray], rate: int, codec: _Codec, synthetic: bool
) -> Iterator[None]:
    import av

    options = {"fflags": "+bitexact", "flush_packets": "1", **codec.options}
    with av.open(file, "w", format=codec.container, container_options=options) as container:
        rates = av.Codec(codec.encoder, "w").audio_rates or [rate]
        stream = container.add_stream(codec.encoder, rate=rate if rate in rates else 48_000, layout="mono")
        assert isinstance(stream, av.AudioStream)
        stream.bit_rate = codec.bit_rate
        if synthetic:
            container.metadata["comment"] = SYNTHETIC_TAG
        written = 0
        for block in blocks:
            frame = av.AudioFrame.from_ndarray(block[None], format="s16", layout="mono")
            frame.sample_rate, frame.pts = rate, written
            written += len(block)
            container.mux(stream.encode(frame))
            yield
        container.mux(stream.encode(None))
