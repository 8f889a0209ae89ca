import io

import pytest
from PIL import ExifTags, Image

from varstok import VarstokError
from varstok_tts.documents.books.cover import read_cover

RED, WHITE = (255, 0, 0), (255, 255, 255)


def saved(image, format, **options):
    image.save(file := io.BytesIO(), format, **options)
    return file.getvalue()


def shown(content):
    return Image.open(io.BytesIO(read_cover(content).content))


@pytest.mark.parametrize("format", ["PNG", "WEBP", "GIF"])
def test_what_is_transparent_is_shown_on_white(format):
    image = Image.new("RGBA", (64, 32))
    image.paste(RED, (0, 0, 32, 32))
    cover = shown(saved(image, format))
    assert cover.getpixel((8, 8)) == pytest.approx(RED, abs=8) and cover.getpixel((56, 8)) == WHITE


def test_a_photograph_is_turned_upright():
    image, exif = Image.new("RGB", (64, 32), WHITE), Image.Exif()
    image.paste(RED, (0, 0, 32, 32))
    exif[ExifTags.Base.Orientation] = 8  # its left side is the bottom
    cover = shown(saved(image, "JPEG", exif=exif))
    assert cover.size == (32, 64) and cover.getpixel((8, 56)) == pytest.approx(RED, abs=8) and not cover.getexif()


def test_sixteen_bits_of_grey_stay_grey():
    assert shown(saved(Image.new("I;16", (8, 8), 0x8080), "PNG")).getpixel((0, 0)) == (128, 128, 128)


@pytest.mark.parametrize("format", ["JPEG", "PNG"])
def test_a_picture_that_is_cut_off_is_refused_and_a_whole_one_kept(format):
    whole = saved(Image.effect_mandelbrot((200, 200), (-2, -1, 1, 1), 50), format)
    assert read_cover(whole).content == whole
    with pytest.raises(VarstokError, match="not a whole"):
        read_cover(whole[: len(whole) * 3 // 4])
