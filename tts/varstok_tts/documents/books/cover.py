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
    """A JPEG or PNG that every player shows alike stays as it is. Any other becomes an upright JPEG, on white."""
    from PIL import ExifTags, Image, ImageOps

    try:
        with Image.open(io.BytesIO(content), formats=["JPEG", "PNG", "GIF", "WEBP", "BMP"]) as image:
            if image.width * image.height > MAX_PIXELS:
                raise ValueError("too many pixels")
            image.load()  # a file that is cut off has a whole header
            is_upright = image.getexif().get(ExifTags.Base.Orientation, 1) == 1
            is_plain = is_upright and image.mode in ("RGB", "L", "P") and not image.has_transparency_data
            is_usual = len(content) <= KEPT_BYTES and max(image.size) <= 4 * LONGEST_SIDE
            if image.format in ("JPEG", "PNG") and is_plain and is_usual:
                return Picture(content, image.format.lower(), *image.size)
            upright = ImageOps.exif_transpose(image)
        # Pillow would clip 16-bit grey to white.
        shown = (upright.point(lambda level: level / 257) if upright.mode.startswith("I") else upright).convert("RGBA")
        shown.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
        on_white = Image.alpha_composite(Image.new("RGBA", shown.size, "white"), shown)
        on_white.convert("RGB").save(small := io.BytesIO(), "JPEG", quality=90)
        return Picture(small.getvalue(), "jpeg", *shown.size)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise VarstokError(f"it is not a whole JPEG, PNG, GIF or WebP of up to {MAX_PIXELS:,} pixels") from error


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
