"""The sizes of the discriminators. The defaults are the authors'."""

from typing import Literal

from pydantic import Field, PositiveInt

from varstok.support.settings import Settings


class DiscriminatorConfig(Settings):
    periods: tuple[PositiveInt, ...] = Field(default=(2, 3, 5, 7, 11), min_length=1)
    period_widths: tuple[PositiveInt, ...] = Field(default=(32, 128, 512, 1024, 1024), min_length=1)
    fft_sizes: tuple[Literal[128, 256, 512, 1024, 2048, 4096], ...] = Field(default=(512, 1024, 2048), min_length=1)
    resolution_width: PositiveInt = 64
