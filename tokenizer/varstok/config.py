"""What a tokenizer is made of."""

import math
from typing import Annotated, Literal

from pydantic import Field, PositiveInt

from varstok.settings import Settings


class ClusteringConfig(Settings):
    """The arguments of `varstok.cluster`. The variant `fixed`, or a `max_span` of 1, gives fixed-rate tokens."""

    threshold: float = Field(default=0.7, ge=0, le=1)
    max_span: int = Field(default=4, ge=1, le=64)
    neighbors: PositiveInt = 5
    penalty: float = Field(default=0.2, ge=0)
    variant: Literal["paper", "released", "optimal", "fixed"] = "paper"

    @property
    def variable(self) -> bool:
        """Whether tokens follow the speech, so that the threshold has any effect."""
        return self.variant != "fixed" and self.max_span > 1


class QuantizerConfig(Settings):
    codebook_size: int = Field(default=4096, ge=2)
    dimensions: PositiveInt = 512
    decay: float = Field(default=0.99, gt=0, lt=1)
    unit_length: bool = False


class PostfilterConfig(Settings):
    """How much the decoder's envelopes are sharpened. None of it is trained, and tokens do not depend on it."""

    transitions: float = Field(default=0.6, ge=0, le=4)
    resonances: float = Field(default=0.8, ge=0, le=4)
    voice: float = Field(default=0.6, ge=0, le=4)
    flutter: float = Field(default=0.1, ge=0, le=4)
    breathiness: float = Field(default=1.5, gt=0, le=4)
    """The power to which periodicity is raised."""


class NetworkSize(Settings):
    width: PositiveInt
    layers: PositiveInt


class FullBandConfig(Settings):
    """The networks on either side of the tokens' own: the speech enhancer, and the GAN post-filter."""

    enhancer: NetworkSize = NetworkSize(width=128, layers=5)
    gan_postfilter: NetworkSize = NetworkSize(width=192, layers=5)


class SourceFilterConfig(Settings):
    """Networks on analysed pitch and spectra, with a source-filter synthesizer."""

    kind: Literal["source_filter"] = "source_filter"
    phone_states: PositiveInt = 107
    recognizer_width: PositiveInt = 192
    recognizer_layers: PositiveInt = 6
    encoder_width: PositiveInt = 160
    encoder_layers: PositiveInt = 3
    voice_embedding: PositiveInt = 62
    phone_classes: PositiveInt = 14
    decoder_width: PositiveInt = 256
    decoder_layers: PositiveInt = 7
    postfilter: PostfilterConfig = PostfilterConfig()
    full_band: FullBandConfig | None = None
    """Without it, a recording is taken as it is, and sound ends at 8 kHz."""


class WaveformConfig(Settings):
    """The paper's networks. The defaults are those of the released 75 Hz checkpoints."""

    kind: Literal["waveform"] = "waveform"
    strides: tuple[Annotated[int, Field(ge=2, le=16)], ...] = Field(default=(2, 4, 5, 8), min_length=1, max_length=6)
    encoder_width: int = Field(default=32, ge=2)
    bidirectional: bool = False
    decoder_width: int = Field(default=768, ge=64, multiple_of=32)
    decoder_inner_width: PositiveInt = 2304
    decoder_layers: PositiveInt = 12
    convnext_v2: bool = False

    @property
    def hop(self) -> int:
        return math.prod(self.strides)

    @property
    def fft_size(self) -> int:
        return 4 * self.hop


class TokenizerConfig(Settings):
    network: SourceFilterConfig | WaveformConfig = Field(discriminator="kind")
    clustering: ClusteringConfig = ClusteringConfig()
    quantizer: QuantizerConfig = QuantizerConfig()

    @property
    def vocabulary_size(self) -> int:
        return self.quantizer.codebook_size * self.clustering.max_span
