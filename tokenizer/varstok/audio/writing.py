"""The one way audio goes out: 16-bit mono, to a file or a stream, a chunk at a time."""

import base64
import io
import struct
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, cast

import numpy as np
from torch import Tensor

from varstok.audio.labels import Labels, Picture
from varstok.errors import VarstokError
from varstok.files.atomic import atomic_path

if TYPE_CHECKING:
    from av.container import OutputContainer
    from av.packet import Packet

FORMATS = ("wav", "flac", "opus", "mp3", "aac", "pcm")
"""Those that can be streamed. MP4 is finished by seeking, so it goes only to files."""

Audio = Tensor | np.ndarray | Iterable[Tensor | np.ndarray]

_SUFFIXES = {f".{name}": name for name in (*FORMATS, "m4a", "m4b")} | {".ogg": "opus"}
_BLOCK = 1 << 16
_NO_LABELS = Labels()

UNKNOWN_SIZE = 0xFFFFFFFF
_INFO_NAMES = {"comment": b"ICMT", "title": b"INAM", "album": b"IPRD", "artist": b"IART", "track": b"IPRT"}

MAX_COMMENT_CHAPTERS = 1000
"""FLAC and Ogg keep chapters as Vorbis comments, whose numbers have three digits."""

_FRONT_COVER = 3
_CD_RATE, _CD_RATE_MP3_BITS = 44_100, 192_000  # what audiobook shops ask of an MP3


@dataclass(frozen=True)
class Encoding:
    container: str
    encoder: str
    options: dict[str, str] = field(default_factory=dict)
    bit_rate: int = 64_000
    tags: dict[str, str] = field(default_factory=dict)


ENCODINGS = {
    "flac": Encoding("flac", "flac"),
    "opus": Encoding("ogg", "libopus", {"page_duration": "100000"}, 48_000),
    "mp3": Encoding("mp3", "libmp3lame"),
    "aac": Encoding("adts", "aac", {"write_id3v2": "1"}),
    "m4a": Encoding("mp4", "aac", {"brand": "M4A "}),
    "m4b": Encoding("mp4", "aac", {"brand": "M4B "}, tags={"media_type": "2"}),  # Apple's number for an audiobook
}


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
    """Write a moment of silence to memory, so that what the labels cause is raised before slow work."""
    try:
        for _ in _encode(io.BytesIO(), np.zeros(rate // 10), rate, format, True, labels):
            pass
    except VarstokError:
        raise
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


def wav_header(rate: int, size: int, labels: Labels, synthetic: bool) -> bytes:
    """For 16-bit mono. Its length does not depend on the sound's, so it can be written again."""
    chunks = b"WAVE" + _chunk(b"fmt ", struct.pack("<HHIIHH", 1, 1, rate, 2 * rate, 2, 16))
    if tags := labels.tags(synthetic):
        chunks += _chunk(b"LIST", b"INFO", *(_chunk(_INFO_NAMES[name], _string(text)) for name, text in tags.items()))
    if marks := [(number, mark) for number, mark in enumerate(labels.chapters, 1) if mark.start < UNKNOWN_SIZE]:
        points = (struct.pack("<II4sIII", number, mark.start, b"data", 0, 0, mark.start) for number, mark in marks)
        names = (_chunk(b"labl", struct.pack("<I", number), _string(mark.tag)) for number, mark in marks)
        chunks += _chunk(b"cue ", struct.pack("<I", len(marks)), *points) + _chunk(b"LIST", b"adtl", *names)
    chunks += struct.pack("<4sI", b"data", min(size, UNKNOWN_SIZE))
    return struct.pack("<4sI", b"RIFF", min(len(chunks) + size, UNKNOWN_SIZE)) + chunks


def _chunk(name: bytes, *parts: bytes) -> bytes:
    content = b"".join(parts)
    return struct.pack("<4sI", name, len(content)) + content


def _string(text: str) -> bytes:
    """Ended by a zero, at an even length."""
    content = text.encode()
    return content + bytes(2 - len(content) % 2)


def sample_rates(encoding: Encoding) -> list[int]:
    """The sample rates that the encoder takes, or none if it takes any."""
    import av

    return sorted(av.Codec(encoding.encoder, "w").audio_rates or [])


class _Sink:
    """A file that keeps its first error for later. PyAV prints a traceback for some that are raised within FFmpeg."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._error: OSError | None = None
        self.seekable = file.seekable

    def write(self, content: bytes) -> int:
        self._attempt(self._file.write, content)
        return len(content)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._attempt(self._file.seek, offset, whence)

    def tell(self) -> int:
        return self._attempt(self._file.tell)

    def check(self) -> None:
        if self._error:
            raise self._error

    def _attempt(self, action: Callable[..., int], *arguments: Any) -> int:
        try:
            return 0 if self._error else action(*arguments)
        except OSError as error:
            self._error = error
            return 0


def compress(
    file: IO[bytes], blocks: Iterator[np.ndarray], rate: int, encoding: Encoding, labels: Labels, synthetic: bool
) -> Iterator[None]:
    """Write to `file`, pausing after each block."""
    import av

    options = {"fflags": "+bitexact", "flush_packets": "1", **encoding.options}
    sink, rates = _Sink(file), sample_rates(encoding) or [rate]
    with av.open(cast(IO[bytes], sink), "w", format=encoding.container, container_options=options) as container:
        stream = container.add_stream(encoding.encoder, rate=rate if rate in rates else 48_000, layout="mono")
        assert isinstance(stream, av.AudioStream)
        is_mp3 = encoding.container == "mp3"
        stream.codec_context.bit_rate = _CD_RATE_MP3_BITS if is_mp3 and rate >= _CD_RATE else encoding.bit_rate
        container.metadata.update(labels.tags(synthetic) | encoding.tags)
        _add_chapters(container, labels, rate)
        if labels.cover and encoding.container != "adts":
            _add_cover(container, labels.cover)

        def encode(frame: av.AudioFrame | None) -> None:
            for packet in stream.encode(frame):
                if is_mp3:
                    _state_whole_delay(packet)
                container.mux(packet)

        written = 0
        for block in blocks:
            frame = av.AudioFrame.from_ndarray(block[None], format="s16", layout="mono")
            frame.sample_rate, frame.pts = rate, written
            written += len(block)
            encode(frame)
            sink.check()
            yield
        encode(None)
    sink.check()


def _state_whole_delay(packet: "Packet") -> None:
    """FFmpeg 9.1 spreads the encoder's delay over packets, but puts only the first's share in an MP3's header.

    The file would then play 529 samples late.
    """
    if packet.pts is not None and packet.pts < 0 and packet.has_sidedata("skip_samples"):
        skipped = packet.get_sidedata("skip_samples")
        skipped.update(struct.pack("<I", -packet.pts) + bytes(skipped)[4:])
        packet.set_sidedata(skipped)


def _add_chapters(container: "OutputContainer", labels: Labels, rate: int) -> None:
    marks = [(mark.tag, mark.start * 1000 // rate, mark.end * 1000 // rate) for mark in labels.chapters]
    if container.format.name in ("flac", "ogg"):
        if len(marks) > MAX_COMMENT_CHAPTERS:
            raise VarstokError(
                f"FLAC and Opus hold {MAX_COMMENT_CHAPTERS:,} chapter marks, not {len(marks):,}; "
                "write an .m4b or a folder"
            )
        # FFmpeg writes these comments by itself for Ogg alone.
        for number, (title, start, _) in enumerate(marks):
            clock = f"{start // 3_600_000:02}:{start // 60_000 % 60:02}:{start % 60_000 / 1000:06.3f}"
            container.metadata.update({f"CHAPTER{number:03}": clock, f"CHAPTER{number:03}NAME": title})
    elif marks:
        container.set_chapters(
            [
                {"id": number, "start": start, "end": end, "time_base": Fraction(1, 1000), "metadata": {"title": title}}
                for number, (title, start, end) in enumerate(marks)
            ]
        )


def _add_cover(container: "OutputContainer", cover: Picture) -> None:
    """This starts the file, so it comes after every other setting."""
    import av

    if container.format.name == "ogg":  # which has no stream for pictures, and takes FLAC's block as a comment
        kind = f"image/{cover.format}".encode()
        sizes = struct.pack(">6I", 0, cover.width, cover.height, 24, 0, len(cover.content))
        block = struct.pack(">2I", _FRONT_COVER, len(kind)) + kind + sizes + cover.content
        container.metadata["METADATA_BLOCK_PICTURE"] = base64.b64encode(block).decode()
        return
    stream = container.add_stream("png" if cover.format == "png" else "mjpeg")
    assert isinstance(stream, av.VideoStream)
    stream.codec_context.width, stream.codec_context.height = cover.width, cover.height
    stream.codec_context.pix_fmt = "rgb24" if cover.format == "png" else "yuvj420p"
    stream.disposition = av.stream.Disposition.attached_pic
    stream.metadata["comment"] = "Cover (front)"
    packet = av.Packet(cover.content)
    packet.stream, packet.pts, packet.dts, packet.is_keyframe = stream, 0, 0, True
    container.mux(packet)
