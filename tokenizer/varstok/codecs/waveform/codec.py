from collections.abc import Sequence

from torch import Tensor

from varstok.codecs.base import Codec, Renderer
from varstok.codecs.waveform.decoder import Decoder
from varstok.codecs.waveform.encoder import Encoder
from varstok.codecs.waveform.precision import reduce_precision
from varstok.codecs.waveform.renderer import WindowedRenderer
from varstok.config import TokenizerConfig, WaveformConfig


class WaveformCodec(Codec):
    sample_rate = 24_000
    precision = "float32"

    def __init__(self, config: TokenizerConfig) -> None:
        super().__init__(config)
        assert isinstance(config.network, WaveformConfig)
        self.hop = config.network.hop
        self.encoder = Encoder(config.network, config.quantizer.dimensions)
        self.decoder = Decoder(config.network, config.quantizer.dimensions)

    def embed(self, waveform: Tensor) -> tuple[Tensor, Tensor]:
        return self.encoder.embed(waveform), waveform.new_zeros(0)

    def embed_batch(self, waveforms: Sequence[Tensor]) -> list[Tensor]:
        return self.encoder.embed_batch(waveforms)

    def renderer(self, voice: Tensor) -> Renderer:
        return WindowedRenderer(self.decoder, self.hop)

    def accelerate(self) -> None:
        """The codebook search and the Fourier head stay in float32."""
        self.precision = reduce_precision([self.encoder, self.decoder.backbone], self.quantizer.codebook.device)
