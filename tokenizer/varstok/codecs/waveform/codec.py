"""The paper's tokenizer: WavTokenizer's encoder and decoder around the variable-rate quantizer."""

import warnings
from collections.abc import Sequence

from torch import Tensor

from varstok.codecs.base import Codec, Renderer
from varstok.codecs.waveform.decoder import Decoder
from varstok.codecs.waveform.encoder import SPEECH_RMS, Encoder
from varstok.codecs.waveform.renderer import WindowedRenderer
from varstok.config import TokenizerConfig, WaveformConfig
from varstok.quantizer import Quantized
from varstok.support.hardware import fast_bfloat16


class WaveformCodec(Codec):
    """The paper's networks, from waveform to waveform. Training calls `forward`, and `Tokenizer` calls the halves."""

    sample_rate = 24_000
    stream_frames = 720
    encodes_on_device = True

    def __init__(self, config: TokenizerConfig) -> None:
        super().__init__(config)
        assert isinstance(config.network, WaveformConfig)
        self.hop = config.network.hop
        self.encoder = Encoder(config.network, config.quantizer.dimensions)
        if config.quantizer.unit_length:  # the frames' size is lost, and small weights would turn too fast
            self.encoder.output.weight.data /= SPEECH_RMS
        self.decoder = Decoder(config.network, config.quantizer.dimensions)

    def forward(self, waveforms: Tensor, threshold: Tensor | float | None = None) -> tuple[Tensor, Quantized]:
        """The paper's first figure: (batch, samples) → the clips as their tokens give them back, and the tokens."""
        frames = self.encoder(waveforms)
        quantized = self.quantizer(frames, threshold=threshold)
        return self.decoder(quantized.frames), quantized

    def embed(self, waveform: Tensor) -> tuple[Tensor, Tensor]:
        return self.encoder.embed(waveform), waveform.new_zeros(0)

    def embed_batch(self, waveforms: Sequence[Tensor]) -> list[tuple[Tensor, Tensor]]:
        return [(frames, frames.new_zeros(0)) for frames in self.encoder.embed_batch(waveforms)]

    def renderer(self, voice: Tensor) -> Renderer:
        return WindowedRenderer(self.decoder, self.hop)

    def accelerate(self) -> None:
        """Use the lowest precision that is quick here. The codebook search and the Fourier head stay in float32."""
        device, backbone = self.quantizer.codebook.device, self.decoder.backbone
        if fast_bfloat16(device):
            encoder = self.encoder  # cuDNN's LSTM stays in float32
            for network in (
                [backbone, encoder] if device.type == "cpu" else [backbone, encoder.convolutions, encoder.output]
            ):
                network.bfloat16()
            self.precision = "bfloat16"
        elif device.type == "cpu":
            from varstok.engine.network import OnEngine

            backbone.blocks, self.precision = OnEngine(backbone.blocks, "int8"), "int8"
        else:
            warnings.warn(f"{device} is no quicker below float32, so the fast mode changes nothing", stacklevel=2)
