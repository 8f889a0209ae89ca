"""The paper's tokenizer: WavTokenizer's encoder and decoder around the variable-rate quantizer."""

import warnings
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from varstok.codecs.base import Codec, Renderer
from varstok.codecs.waveform.decoder import Decoder
from varstok.codecs.waveform.encoder import SPEECH_RMS, Encoder
from varstok.config import TokenizerConfig, WaveformConfig
from varstok.devices import fast_bfloat16
from varstok.quantizer import Quantized

# Attention and group norms see a whole window, so only a clip that is pushed in one piece is decoded exactly.
MAX_STEP_FRAMES = 3000
MIN_STEP_FRAMES = 40
CONTEXT_FRAMES = 120
# The convolutions and the overlap-add reach 49 frames; the first of these frames are also the cross-fade.
LOOKAHEAD_FRAMES = 56
FADE_FRAMES = 7


class WindowedRenderer:
    """Decodes each window with the frames before it, holds its end back, and fades from that into the next."""

    def __init__(self, decode: Callable[[Tensor], Tensor], hop: int) -> None:
        self._decode = decode
        self._hop = hop
        self._past: list[Tensor] = []
        self._waiting: list[Tensor] = []
        self._held = torch.zeros(0)

    def push(self, frames: Tensor) -> Tensor:
        final = [frames.new_zeros(0)]
        for step in frames.split(MAX_STEP_FRAMES) if len(frames) else []:
            self._waiting.append(step)
            if sum(map(len, self._waiting)) >= MIN_STEP_FRAMES + (0 if self._past else LOOKAHEAD_FRAMES):
                final.append(self._advance())
        return torch.cat(final)

    def finish(self, frames: Tensor | None = None) -> Tensor:
        if frames is not None and len(frames):
            self._waiting.append(frames)
        rest = torch.cat([self._advance(), self._held]) if self._waiting else self._held
        self._past, self._held = [], torch.zeros(0)
        return rest

    @torch.no_grad()
    def _advance(self) -> Tensor:
        window = torch.cat(self._past + self._waiting)
        returned_before = sum(map(len, self._past)) * self._hop - len(self._held)
        samples = self._decode(window[None])[0, returned_before:]
        if self._past:
            fade = FADE_FRAMES * self._hop
            samples[:fade] = self._held[:fade].lerp(samples[:fade], torch.linspace(0, 1, fade, device=samples.device))
        self._past, self._waiting = [window[-CONTEXT_FRAMES - LOOKAHEAD_FRAMES :]], []
        held = LOOKAHEAD_FRAMES * self._hop
        self._held = samples[-held:]
        return samples[:-held]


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
            from varstok.engine.session import OnEngine

            backbone.blocks, self.precision = OnEngine(backbone.blocks, "int8"), "int8"
        else:
            warnings.warn(f"{device} is no quicker below float32, so the fast mode changes nothing", stacklevel=2)
