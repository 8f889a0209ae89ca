"""Code vectors to sound, as a stream."""

import torch
from torch import Tensor

from varstok.codecs.source_filter.networks.decoder import Decoder
from varstok.codecs.source_filter.networks.voice import unpack_averages
from varstok.codecs.source_filter.signal.layout import ENVELOPE_POINTS
from varstok.codecs.source_filter.signal.postfilter import REACH, postfilter
from varstok.codecs.source_filter.signal.synthesis import FilterSynthesizer, unit_noise
from varstok.config import PostfilterConfig

WINDOW_FRAMES = 750


class FeatureRenderer:
    """Holds frames back until the networks have their whole context, so the sound is that of a single pass."""

    def __init__(self, decoder: Decoder, sharpening: PostfilterConfig, voice: Tensor) -> None:
        self._decoder, self._sharpening = decoder, sharpening
        self._reach = decoder.body.reach + REACH
        self._voice, self._gain = voice[None, :-2], float(voice[-1].exp())
        self._frames = voice.new_zeros(0, decoder.lift.in_features + ENVELOPE_POINTS)
        self._done = 0
        self._random = torch.Generator().manual_seed(1)
        self._synthesizer = FilterSynthesizer()

    def push(self, frames: Tensor) -> Tensor:
        sounds = []
        for window in frames.split(WINDOW_FRAMES):
            noise = unit_noise(len(window), ENVELOPE_POINTS, generator=self._random).to(window)
            self._frames = torch.cat([self._frames, torch.cat([window, noise], dim=1)])
            sounds.append(self._render_up_to(len(self._frames) - self._reach))
        return torch.cat(sounds)

    def finish(self) -> Tensor:
        return torch.cat([self._render_up_to(len(self._frames)), self._synthesizer.finish() * self._gain])

    @torch.no_grad()
    def _render_up_to(self, stop: int) -> Tensor:
        if stop <= self._done:
            return torch.zeros(0)
        codes, noise = self._frames.tensor_split([-ENVELOPE_POINTS], dim=-1)
        features = self._decoder(codes[None], self._voice).features[0]
        features = postfilter(features, unpack_averages(self._voice)[0][0], noise, self._sharpening)
        sound = self._synthesizer.push(features[self._done : stop].cpu())
        self._done = min(stop, self._reach)
        self._frames = self._frames[stop - self._done :]
        return sound * self._gain
