"""Lossless recordings, each with the features that its round trip gives the synthesizer."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import soxr
import torch
from torch import Tensor

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.networks.gan_postfilter import NOISE_SIZE
from varstok.codecs.source_filter.signal.analysis import SPEECH_LEVEL, analyse, speech_level
from varstok.codecs.source_filter.signal.bandwidth import known_points
from varstok.codecs.source_filter.signal.layout import (
    ENVELOPE_POINTS,
    HOP,
    PITCH,
    SAMPLE_RATE,
    point_hertz,
)
from varstok.codecs.source_filter.signal.synthesis import FilterSynthesizer, unit_noise
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.balance import balanced_chances
from varstok_recipes.data.cache import Cached, Caches, Record, cached_records, fingerprint, without_text
from varstok_recipes.data.seeds import random_for
from varstok_recipes.data.speech import read_speech
from varstok_recipes.source_filter.common.config import FeatureTrainingConfig
from varstok_recipes.source_filter.enhancer.surroundings import equalized

LOSSLESS_SUFFIXES = (".wav", ".flac", ".aif", ".aiff")
# These are tuned.
SPEED_OCTAVES = 0.2
EQUALIZER_NEPERS = 0.25
FULL_BAND_WEIGHT = 4.0
"""Full-band clips are few, and they alone teach the treble."""


class PairBatch(NamedTuple):
    sources: Tensor
    """(batch, 2, samples), from the synthesizer."""
    features: Tensor
    noise: Tensor
    real: Tensor
    """(batch, samples)"""
    highest: Tensor
    """(batch,): the frequency above which `real` is unknown."""


def lossless(utterances: Sequence[Utterance]) -> list[Utterance]:
    kept = [each for each in utterances if each.audio.suffix.lower() in LOSSLESS_SUFFIXES]
    if not kept:
        warnings.warn(
            "the corpus has no WAV or FLAC, so the GAN post-filter will learn the sound of its codec", stacklevel=2
        )
    return kept or list(utterances)


def round_trips(caches: Caches, utterances: Sequence[Utterance], codec: SourceFilterCodec) -> Cached:
    """Each clip's round trip, at another speed and through a random equalizer, which makes more voices of a few.

    The `features` have the true pitch, so that their harmonics line up with those of the `waveform`.
    """
    method = fingerprint("pairs 2", codec.identity, codec.config.model_dump())
    return cached_records(caches, "round-trips", method, without_text(utterances), partial(_round_trip, codec))


def _round_trip(codec: SourceFilterCodec, utterance: Utterance) -> Record:
    random = random_for(utterance.id)
    speed = 2 ** random.uniform(-SPEED_OCTAVES, SPEED_OCTAVES)
    samples = soxr.resample(read_speech(utterance, SAMPLE_RATE).numpy(), speed, 1)
    waveform = torch.from_numpy(equalized(samples, EQUALIZER_NEPERS, random)[: len(samples) // HOP * HOP]).float()
    waveform *= SPEECH_LEVEL / speech_level(waveform)
    true = analyse(waveform)
    frames, voice = codec.embed_analysed(true)
    codes = codec.quantizer(frames[None]).frames[0]
    noise = unit_noise(len(codes), ENVELOPE_POINTS, generator=torch.Generator().manual_seed(len(samples)))
    features = codec.decode_features(voice, codes, noise)
    features[:, PITCH] = true[:, PITCH]
    return {"waveform": waveform.half(), "features": features.half(), "known": torch.tensor(known_points(true))}


class Pairs:
    def __init__(self, utterances: Sequence[Utterance], trips: Cached, settings: FeatureTrainingConfig) -> None:
        self._records, self._seed = [trips.records[each.id] for each in utterances], settings.seed
        self._size, self._frames = settings.gan_postfilter.batch_size, settings.gan_postfilter.clip_frames
        lengths = [len(each["features"]) for each in self._records]
        self.batches_per_epoch = sum(lengths) / (self._size * self._frames)
        full_band = [int(each["known"]) > ENVELOPE_POINTS for each in self._records]
        self._chances = balanced_chances(utterances, np.where(full_band, FULL_BAND_WEIGHT, 1) * lengths)

    def __call__(self, step: int, rank: int, processes: int) -> PairBatch:
        random = np.random.default_rng([self._seed, step, rank])
        picks = random.choice(len(self._records), self._size, p=self._chances)
        return PairBatch(
            *map(torch.stack, zip(*(self._pair(self._records[each], random) for each in picks), strict=True))
        )

    def _pair(self, record: Record, random: np.random.Generator) -> PairBatch:
        count, seed = len(record["features"]), int(random.integers(2**62))
        times = (torch.arange(self._frames) + int(random.integers(max(1, count - self._frames)))) % count
        features, synthesizer = record["features"][times].float(), FilterSynthesizer(seed)
        return PairBatch(
            torch.cat([synthesizer.push(features), synthesizer.finish()], dim=1),
            features,
            unit_noise(self._frames, NOISE_SIZE, generator=torch.Generator().manual_seed(seed + 1)),
            record["waveform"].view(count, HOP)[times].flatten().float(),
            torch.tensor(point_hertz(int(record["known"]) - 1)),
        )
