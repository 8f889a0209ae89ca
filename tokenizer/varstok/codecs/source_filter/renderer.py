"""The streaming vocoder: code vectors pass through the decoder, the synthesizer and the GAN post-filter."""

from collections.abc import Callable

import torch
from torch import Tensor

from varstok.codecs.source_filter.networks.gan_postfilter import NOISE_SIZE, GanPostfilter
from varstok.codecs.source_filter.networks.voice import activity, voicing
from varstok.codecs.source_filter.signal.layout import ENVELOPE_POINTS, HOP
from varstok.codecs.source_filter.signal.postfilter import DriftCorrection
from varstok.codecs.source_filter.signal.synthesis import FilterSynthesizer, unit_noise
from varstok.devices import map_on_cores

WINDOW_FRAMES = 750


class FeatureRenderer:
    def __init__(
        self,
        decode: Callable[[Tensor, Tensor], Tensor],
        reach: int,
        gan_postfilter: GanPostfilter | None,
        gain: float,
        drift: DriftCorrection | None = None,
    ) -> None:
        """`decode` gives the features of code vectors, from noise and `reach` frames to each side."""
        self._decoding = _Stream(decode, reach, ENVELOPE_POINTS, seed=1)
        self._synthesizer = FilterSynthesizer()
        self._postfiltering = _Postfiltering(gan_postfilter) if gan_postfilter else None
        self._gain, self._drift = gain, drift

    @torch.no_grad()
    def push(self, frames: Tensor) -> Tensor:
        """Of many frames, one core synthesizes a window while another filters the one before."""
        windows = frames.split(WINDOW_FRAMES)
        synthesized = map_on_cores(self._synthesize, windows, 1) if frames.is_cpu else map(self._synthesize, windows)
        return torch.cat([self._filter(*each) for each in synthesized])

    @torch.no_grad()
    def finish(self, frames: Tensor | None = None) -> Tensor:
        return self._filter(*self._synthesize(torch.zeros(0) if frames is None else frames, last=True), last=True)

    def _synthesize(self, frames: Tensor, last: bool = False) -> tuple[Tensor, Tensor]:
        features = self._decoding.push(frames, last)
        if self._drift and len(features):
            features = self._drift(features, activity(features) * voicing(features))
        sources = self._synthesizer.push(features)
        return features, torch.cat([sources, self._synthesizer.finish()], dim=1) if last else sources

    def _filter(self, features: Tensor, sources: Tensor, last: bool = False) -> Tensor:
        return self._gain * (
            self._postfiltering.push(features, sources, last) if self._postfiltering else sources.sum(dim=0)
        )


class _Stream:
    """Holds frames back until a network has its whole context, so that the result is that of a single pass."""

    def __init__(self, network: Callable[[Tensor, Tensor], Tensor], reach: int, noise_size: int, seed: int) -> None:
        self._network, self._reach, self._noise_size = network, reach, noise_size
        self._random = torch.Generator().manual_seed(seed)
        self._frames = torch.zeros(0)
        self._done = 0

    def push(self, frames: Tensor, last: bool) -> Tensor:
        """(time, size) → the rows of the result that are now final, on the CPU."""
        if len(frames):
            noise = unit_noise(len(frames), self._noise_size, generator=self._random).to(frames)
            self._frames = torch.cat([self._frames.to(frames), torch.cat([frames, noise], dim=1)])
        stop = len(self._frames) - (0 if last else self._reach)
        if stop <= self._done:
            return torch.zeros(0)
        result = self._network(*self._frames.tensor_split([-self._noise_size], dim=1))[self._done : stop]
        self._done = min(stop, self._reach)
        self._frames = self._frames[stop - self._done :]
        return result.cpu()


class _Postfiltering:
    """Runs the GAN post-filter on a stream. The synthesizer's sound lags its features, so they wait here for it."""

    def __init__(self, gan_postfilter: GanPostfilter) -> None:
        self._gan_postfilter, self._device = gan_postfilter, next(gan_postfilter.parameters()).device
        self._stream = _Stream(self._filter, gan_postfilter.reach, NOISE_SIZE, seed=2)
        self._features, self._sources = torch.zeros(0), torch.zeros(2, 0)

    def push(self, features: Tensor, sources: Tensor, last: bool) -> Tensor:
        features, sources = torch.cat([self._features, features]), torch.cat([self._sources, sources], dim=1)
        count = sources.shape[1] // HOP
        self._features, self._sources = features[count:], sources[:, count * HOP :]
        frames = torch.cat([*sources[:, : count * HOP].view(2, count, HOP), features[:count]], dim=1)
        return self._stream.push(frames.to(self._device), last).flatten()

    def _filter(self, frames: Tensor, noise: Tensor) -> Tensor:
        pulses, breath, features = frames.tensor_split([HOP, 2 * HOP], dim=1)
        sources = torch.stack([pulses.flatten(), breath.flatten()])
        return self._gan_postfilter(sources[None], features[None], noise[None]).view(-1, HOP)
