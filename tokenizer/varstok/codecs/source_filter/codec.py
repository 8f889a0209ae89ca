"""The small preset's codec: learned networks between a fixed analysis and a fixed synthesizer."""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn

from varstok.codecs.base import Codec, Renderer
from varstok.codecs.source_filter.networks.decoder import Decoded, Decoder
from varstok.codecs.source_filter.networks.encoder import Encoder, Recognizer
from varstok.codecs.source_filter.networks.enhancer import Enhancer, describe_scene
from varstok.codecs.source_filter.networks.gan_postfilter import GanPostfilter
from varstok.codecs.source_filter.networks.speaker_embedding import PhoneClasses, SpeakerEmbedding, part_sizes
from varstok.codecs.source_filter.networks.treble import Treble
from varstok.codecs.source_filter.networks.voice import (
    VoiceEncoder,
    activity,
    averages,
    pace,
    pitch_skew,
    relative,
)
from varstok.codecs.source_filter.renderer import FeatureRenderer
from varstok.codecs.source_filter.signal.analysis import SPEECH_LEVEL, analyse, known_points, speech_level
from varstok.codecs.source_filter.signal.layout import ENVELOPE, FEATURES, HOP, SAMPLE_RATE
from varstok.codecs.source_filter.signal.postfilter import REACH, DriftCorrection, postfilter, without_steady_bands
from varstok.config import FullBandConfig, SourceFilterConfig, TokenizerConfig
from varstok.devices import map_on_cores
from varstok.quantizer import Quantized

# These three bound the memory that a long recording takes.
WINDOW_FRAMES = 1500
VOICE_FRAMES = 6000
"""The speaker embedding is measured on at most this many frames, spread over the recording."""
ANALYSIS_CONTEXT = 40
"""The frames on each side of a window in which the pitch tracker's path settles."""


class FullBand(nn.Module):
    """The parts that clean the input and carry the output above 8 kHz."""

    def __init__(self, config: FullBandConfig) -> None:
        super().__init__()
        self.treble = Treble()
        self.enhancer = Enhancer(config.enhancer)
        self.gan_postfilter = GanPostfilter(config.gan_postfilter)


class SourceFilterCodec(Codec):
    """The paper's method on the features of a source-filter vocoder, with a speaker embedding beside the tokens."""

    sample_rate = SAMPLE_RATE
    hop = HOP
    quickest_on_cpu = True  # small networks between signal processing, at a new length each time
    stream_frames = 150

    def __init__(self, config: TokenizerConfig) -> None:
        super().__init__(config)
        network, dimensions = config.network, config.quantizer.dimensions
        assert isinstance(network, SourceFilterConfig)
        self.recognizer = Recognizer(network)
        self.encoder = Encoder(network, dimensions)
        self.voice_encoder = VoiceEncoder(network.voice_embedding)
        self.phone_classes = PhoneClasses(network.phone_states, network.phone_classes)
        self.decoder = Decoder(network, dimensions, self.voice_encoder.size)
        self.full_band = FullBand(network.full_band) if network.full_band else None
        self._settings = network

    def forward(
        self, features: Tensor, phones: Tensor, summary: Tensor, offsets: Tensor, threshold: Tensor | None = None
    ) -> tuple[Decoded, Quantized]:
        """The paper's first figure, between the analysis and the synthesizer.

        Args:
            features: (batch, time, FEATURES), `relative` to each voice's averages.
            phones: (batch, time, phone states) probabilities.
            summary, offsets: Each clip's summary and cepstral offsets, as in `SpeakerEmbedding`.
            threshold: Takes the place of the quantizer's own.

        Returns:
            The features as their tokens give them back, and the tokens.
        """
        frames = self.encoder(self.phone_classes.remove_offsets(features, phones, offsets), phones)
        quantized = self.quantizer(frames, threshold=threshold)
        return self.decoder(quantized.frames, summary, offsets), quantized

    @property
    def voice_size(self) -> int:
        return sum(part_sizes(self._settings))

    @property
    def treble(self) -> Treble | None:
        return self.full_band.treble if self.full_band else None

    def unpack_voice(self, voice: Tensor) -> SpeakerEmbedding:
        return SpeakerEmbedding.unpack(voice, self._settings)

    def pace(self, voice: Tensor) -> float:
        return float(self.unpack_voice(voice).pace)

    def for_new_speech(self, voice: Tensor) -> Tensor:
        return self.unpack_voice(voice).at_median_pitch().pack()

    def accelerate(self) -> None:
        """Decode in int8 on a CPU. Encoding does not change, so tokens stay the same."""
        if self.quantizer.codebook.is_cpu:
            from varstok.engine.session import OnEngine

            self.decoder.body, self.precision = OnEngine(self.decoder.body, "int8", threads=1, inputs=2), "int8"
            if self.full_band:
                self.full_band.gan_postfilter.body = OnEngine(self.full_band.gan_postfilter.body, "int8", threads=1)

    def embed(self, waveform: Tensor) -> tuple[Tensor, Tensor]:
        waveform = waveform.cpu()
        gain = speech_level(waveform) / SPEECH_LEVEL
        features = _in_windows(
            lambda start, stop: analyse(waveform[start * HOP : stop * HOP] / gain),
            math.ceil(len(waveform) / HOP),
            ANALYSIS_CONTEXT,
        )
        return self.embed_analysed(features, gain)

    def embed_analysed(self, features: Tensor, gain: float = 1.0) -> tuple[Tensor, Tensor]:
        """As `embed`, from the features of a recording that was divided by `gain`."""
        features = self.enhance(features.to(self.quantizer.codebook.device))
        phones = self.recognize(features).exp_()
        return self.embed_features(features, phones), self.describe_voice(features, phones, gain)

    def recognize(self, features: Tensor) -> Tensor:
        """The (time, phone states) log probabilities of (time, FEATURES) features."""
        average = averages(features)

        def listen(start: int, stop: int) -> Tensor:
            return self.recognizer(relative(features[None, start:stop], average))[0].log_softmax(dim=-1)

        return _in_windows(listen, len(features), self.recognizer.body.reach, features.is_cpu)

    def embed_features(self, features: Tensor, phones: Tensor) -> Tensor:
        """The (time, dimensions) frames to cluster, from features and their phone states, recognized or aligned."""
        average, offsets = averages(features), self._offsets(features, phones)

        def encode(start: int, stop: int) -> Tensor:
            window, said = relative(features[None, start:stop], average), phones[None, start:stop]
            return self.encoder(self.phone_classes.remove_offsets(window, said, offsets), said)[0]

        return _in_windows(encode, len(features), self.encoder.body.reach, features.is_cpu)

    def describe_voice(self, features: Tensor, phones: Tensor, gain: float = 1.0) -> Tensor:
        """The speaker embedding of a recording, packed."""
        sample, nothing = _thinned(features), features.new_zeros(0)
        treble = self.treble.offsets(sample[0], averages(sample)[0, :, ENVELOPE]) if self.treble else nothing
        envelope, pitch, learned = self.voice_encoder(sample)[0].split(part_sizes(self._settings)[:3])
        embedding = SpeakerEmbedding(
            envelope,
            pitch,
            learned,
            cepstral_offsets=self._offsets(features, phones)[0],
            treble_offsets=treble,
            pitch_skew=pitch_skew(sample[0]) if self.full_band else nothing,
            pace=features.new_tensor([pace(phones)]),
            log_gain=features.new_tensor([math.log(gain)]),
        )
        return embedding.pack().half().float()

    def decode_features(self, voice: Tensor, frames: Tensor, noise: Tensor) -> Tensor:
        """The synthesizer's features, from (time, dimensions) code vectors and (time, ENVELOPE_POINTS) noise."""
        speaker = self.unpack_voice(voice)
        features = self.decoder(frames[None], speaker.summary[None], speaker.cepstral_offsets[None]).features[0]
        features = postfilter(features, speaker.mean_envelope, noise, self._settings.postfilter, bool(self.full_band))
        if not self.full_band:
            return features
        features = self.full_band.treble.add(features, speaker.mean_envelope, speaker.treble_offsets)
        return without_steady_bands(features, activity(features))

    def renderer(self, voice: Tensor) -> Renderer:
        return self._renderer(voice, None)

    def sampled_renderer(self, voice: Tensor) -> Renderer:
        return self._renderer(voice, DriftCorrection(float(self.unpack_voice(voice).mean_pitch)))

    def _renderer(self, voice: Tensor, drift: DriftCorrection | None) -> Renderer:
        decode = partial(self.decode_features, voice.to(self.quantizer.codebook))
        gan_postfilter = self.full_band.gan_postfilter if self.full_band else None
        gain = float(self.unpack_voice(voice).log_gain.exp())
        return FeatureRenderer(decode, self.decoder.reach + REACH, gan_postfilter, gain, drift)

    def enhance(self, features: Tensor) -> Tensor:
        """Analysed features as a good microphone in a quiet room would have given them."""
        if not self.full_band:
            return features[:, :FEATURES]
        enhancer, known = self.full_band.enhancer, known_points(_thinned(features)[0])
        features = self.full_band.treble.fill(features, known)
        scene = describe_scene(_thinned(features)[0], known)[None]
        return _in_windows(
            lambda start, stop: enhancer(features[None, start:stop], scene)[0],
            len(features),
            enhancer.body.reach,
            features.is_cpu,
        )

    def _offsets(self, features: Tensor, phones: Tensor) -> Tensor:
        sample = _thinned(features)
        return self.phone_classes.offsets(relative(sample, averages(sample)), _thinned(phones))


def _thinned(frames: Tensor) -> Tensor:
    """Evenly spaced rows of (time, size) frames, as a batch of one: (1, at most VOICE_FRAMES, size)."""
    return frames[None, :: math.ceil(len(frames) / VOICE_FRAMES)]


def _in_windows(compute: Callable[[int, int], Tensor], frames: int, context: int, on_cpu: bool = True) -> Tensor:
    """Join `compute(start, stop)` over windows of frames, each widened by `context` and trimmed again."""

    def window(start: int) -> Tensor:
        first = max(0, start - context)
        return compute(first, start + WINDOW_FRAMES + context)[start - first :][:WINDOW_FRAMES]

    starts = range(0, frames, WINDOW_FRAMES)
    return torch.cat([*(map_on_cores(window, starts) if on_cpu else map(window, starts))])
