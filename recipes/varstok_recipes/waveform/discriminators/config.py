"""Which discriminators there are, and their sizes. The default sizes are the authors'."""

from typing import Literal

from pydantic import Field, PositiveInt

from varstok.support.settings import Settings

Window = Literal["hann", "rectangular"]


class DiscriminatorConfig(Settings):
    periods: tuple[PositiveInt, ...] = Field(default=(2, 3, 5, 7, 11), min_length=1)
    """One period discriminator folds the waveform into rows of each of these lengths."""
    period_widths: tuple[PositiveInt, ...] = Field(default=(32, 128, 512, 1024, 1024), min_length=1)
    """The channels of each layer of a period discriminator."""
    match_first_layer: bool = True
    """Whether feature matching counts the first layer of the period discriminators. The released code's does not."""
    fft_sizes: tuple[Literal[128, 256, 512, 1024, 2048, 4096], ...] = Field(default=(512, 1024, 2048), min_length=1)
    """One resolution discriminator reads the magnitude spectrogram at each of these sizes."""
    resolution_width: PositiveInt = 64
    """The channels of every layer of a resolution discriminator."""
    window: Window = "hann"
    """The window of those spectrograms. The released code's is rectangular."""
    dac: bool = False
    """Add the released code's third family, from DAC: another discriminator for each period and each FFT size."""
    band_width: PositiveInt = 32
    """The channels of every layer of that family's multi-band discriminators."""
