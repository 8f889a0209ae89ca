"""Opening a media file with FFmpeg, safely and without torch, and the tag by which our speech is known."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

if TYPE_CHECKING:
    from av.container import InputContainer

SYNTHETIC_TAG = "Synthetic speech made by VARSTok"
# Playlist formats are left out: they would make FFmpeg open other files and addresses.
_FORMATS = "mov,matroska,mp3,aac,ogg,flac,wav,aiff,caf,amr,asf,avi,wv"


def open_container(file: BinaryIO) -> "InputContainer":
    import av

    # Before PyAV 19, a tag that is not UTF-8 is an error unless this is given. From 19 on, the argument is.
    lenient: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    return av.open(file, "r", options={"format_whitelist": _FORMATS}, **lenient)


def is_tagged_synthetic(path: str | Path) -> bool:
    """Whether the file is audio whose comment says that VARSTok made it."""
    import av

    try:
        with Path(path).open("rb") as file, open_container(file) as container:
            tags = [container.metadata, *(stream.metadata for stream in container.streams.audio)]
    except (av.FFmpegError, OSError, ValueError):
        return False
    return any(SYNTHETIC_TAG in each.values() for each in tags)
