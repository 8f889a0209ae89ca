"""Audio files to blocks of samples: libsndfile for the formats it knows well, FFmpeg for the rest."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
import soundfile

from varstok.errors import VarstokError

if TYPE_CHECKING:
    from av.container import InputContainer

Block = tuple[np.ndarray, int]  # float32 samples (time, channels), and their rate

_SNDFILE_MAGIC = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"OggS", b"FORM", b"NIST", b".snd", b"caff")
# Playlist formats are left out: they would make FFmpeg open other files and addresses.
_FFMPEG_FORMATS = "mov,matroska,mp3,aac,ogg,flac,wav,aiff,caf,amr,asf,avi,wv"
_OPEN_ENDED = 0x7FFF0000  # a WAV written to a pipe declares a size of at least this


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
                yield from _ffmpeg_blocks(file, path, max_samples)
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
        if sizes and int(sizes[2]) + 1024 < int(sizes[1]) < _OPEN_ENDED:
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


def _ffmpeg_blocks(file: BinaryIO, path: Path, max_samples: float) -> Iterator[Block]:
    import av

    file.seek(0)
    # Before PyAV 19, a tag that is not UTF-8 is an error unless this is given. From 19 on, the argument is.
    lenient: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    try:
        container = av.open(file, "r", options={"format_whitelist": _FFMPEG_FORMATS}, **lenient)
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
