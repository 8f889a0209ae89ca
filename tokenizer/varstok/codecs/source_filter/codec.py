"""The small preset's codec: learned networks between a fixed analysis and a fixed synthesizer."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from varstok.codecs.base import Codec, Renderer
from varstok.codecs.source_filter.networks.colour import SoundGroups
from varstok.codecs.source_filter.networks.decoder import Decoder
from varstok.codecs.source_filter.networks.encoder import Encoder, Recognizer
from varstok.codecs.source_filter.networks.voice import VoiceEncoder, averages, pace, relative
from varstok.codecs.source_filter.renderer import FeatureRenderer
from varstok.codecs.source_filter.signal.analysis import SPEECH_LEVEL, analyse, speech_level
from varstok.codecs.source_filter.signal.layout import HOP, SAMPLE_RATE
from varstok.config import SourceFilterConfig, TokenizerConfig
from varstok.support.packed_linear import Float16Linear, has_float16_kernels, pack_layers

WINDOW_FRAMES = 1500
VOICE_FRAMES = 6000
ANALYSIS_CONTEXT = 40


class SourceFilterCodec(Codec):
    sample_rate = SAMPLE_RATE
    hop = HOP

    def __init__(self, config: TokenizerConfig) -> None:
        super().__init__(config)
        network, dimensions = config.network, config.quantizer.dimensions
        assert isinstance(network, SourceFilterConfig)
        self.recognizer = Recognizer(network)
        self.encoder = Encoder(network, dimensions)
        self.voice_encoder = VoiceEncoder(network.voice_embedding)
        self.sound_groups = SoundGroups(network.phone_states, network.sound_groups)
        self.decoder = Decoder(network, dimensions, self.voice_encoder.size)
        self._postfilter = network.postfilter

    @property
    def voice_size(self) -> int:
        return self.voice_encoder.size + self.sound_groups.size + 2  # then the pace and the log gain

    def pace(self, voice: Tensor) -> float:
        return float(voice[-2])

    def accelerate(self) -> None:
        if has_float16_kernels(self.quantizer.codebook.device):
            pack_layers(
                [*self.recognizer.body.blocks, *self.encoder.body.blocks, *self.decoder.body.blocks], Float16Linear
            )

    def embed(self, waveform: Tensor) -> tuple[Tensor, Tensor]:
        waveform = waveform.cpu()
        gain = speech_level(waveform) / SPEECH_LEVEL
        features = _in_windows(
            lambda start, stop: analyse(waveform[start * HOP : stop * HOP] / gain),
            math.ceil(len(waveform) / HOP),
            ANALYSIS_CONTEXT,
        ).to(self.quantizer.codebook.device)
        phones = self.recognize(features).exp_()
        return self.embed_features(features, phones), self.describe_voice(features, phones, gain)

    def recognize(self, features: Tensor) -> Tensor:
        """(time, FEATURES) → (time, phone states) log probabilities."""
        average = averages(features)

        def listen(start: int, stop: int) -> Tensor:
            return self.recognizer(relative(features[None, start:stop], average))[0].log_softmax(dim=-1)

        return _in_windows(listen, len(features), self.recognizer.body.reach)

    def embed_features(self, features: Tensor, phones: Tensor) -> Tensor:
        """(time, FEATURES) and each phone state's probability, heard or known → (time, dimensions)."""
        average, colour = averages(features), self._colour(features, phones)

        def encode(start: int, stop: int) -> Tensor:
            window, said = relative(features[None, start:stop], average), phones[None, start:stop]
            return self.encoder(self.sound_groups.bleach(window, said, colour), said)[0]

        return _in_windows(encode, len(features), self.encoder.body.reach)

    def describe_voice(self, features: Tensor, phones: Tensor, gain: float = 1.0) -> Tensor:
        voice = torch.cat([self.voice_encoder(_thinned(features)), self._colour(features, phones)], dim=1)[0]
        return torch.cat([voice, voice.new_tensor([pace(phones), math.log(gain)])]).half().float()

    def renderer(self, voice: Tensor) -> Renderer:
        return FeatureRenderer(self.decoder, self._postfilter, voice.to(self.quantizer.codebook))

    def _colour(self, features: Tensor, phones: Tensor) -> Tensor:
        sample = _thinned(features)
        return self.sound_groups.colour(relative(sample, averages(sample)), _thinned(phones))


def _thinned(frames: Tensor) -> Tensor:
    """(time, size) → (1, at most VOICE_FRAMES, size)."""
    return frames[None, :: math.ceil(len(frames) / VOICE_FRAMES)]


def _in_windows(compute: Callable[[int, int], Tensor], frames: int, context: int) -> Tensor:
    """Join `compute(start, stop)` over windows of frames, each widened by `context` and trimmed again."""
    parts = []
    for start in range(0, frames, WINDOW_FRAMES):
        first = max(0, start - context)
        parts.append(compute(first, start + WINDOW_FRAMES + context)[start - first :][:WINDOW_FRAMES])
    return torch.cat(parts)
