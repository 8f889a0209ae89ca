"""A book's picture, in a form that audio files can hold."""

import io
from pathlib import Path

from varstok.audio.labels import Picture
from varstok.errors import VarstokError

KEPT_BYTES = 2 << 20
LONGEST_SIDE = 1400
MAX_PIXELS = 40_000_000
MAX_FILE_BYTES = 64 << 20


def read_cover(content: bytes) -> Picture:
    """A JPEG or PNG of a usual size stays as it is. Any other becomes a small JPEG."""
    from PIL import Image

    try:
        with Image.open(io.BytesIO(content), formats=["JPEG", "PNG", "GIF", "WEBP", "BMP"]) as image:
            if image.width * image.height > MAX_PIXELS:
                raise ValueError("too many pixels")
            if image.format in ("JPEG", "PNG") and len(content) <= KEPT_BYTES and max(image.size) <= 4 * LONGEST_SIDE:
                return Picture(content, image.format.lower(), *image.size)
            image.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
            image.convert("RGB").save(small := io.BytesIO(), "JPEG", quality=90)
            return Picture(small.getvalue(), "jpeg", *image.size)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise VarstokError(f"it is not a JPEG, PNG, GIF or WebP of up to {MAX_PIXELS:,} pixels") from error


def read_cover_file(path: Path) -> Picture:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
        if len(content) > MAX_FILE_BYTES:
            raise VarstokError(f"it is over the limit of {MAX_FILE_BYTES >> 20} MiB")
        return read_cover(content)
    except (OSError, VarstokError) as error:
        cause = getattr(error, "strerror", error)
        raise VarstokError(f"cannot use {path} as the cover: {cause}; give another picture") from error
