"""Blocks of 16-bit samples to the compressed formats, by FFmpeg."""

import base64
import struct
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import IO, TYPE_CHECKING, Any, cast

import numpy as np

from varstok.audio.labels import Labels, Picture

if TYPE_CHECKING:
    from av.container import OutputContainer
    from av.packet import Packet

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
            warnings.warn(
                f"FLAC and Opus hold {MAX_COMMENT_CHAPTERS:,} chapter marks, so later chapters get none; "
                "write an .m4b or a folder to keep them all",
                stacklevel=1,
            )
        # FFmpeg writes these comments by itself for Ogg alone.
        for number, (title, start, _) in enumerate(marks[:MAX_COMMENT_CHAPTERS]):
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
