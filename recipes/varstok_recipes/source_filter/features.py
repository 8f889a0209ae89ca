"""The analysed features of a corpus, and their augmentation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from varstok.codecs.source_filter.networks.treble import Treble
from varstok.codecs.source_filter.signal.analysis import analyse_at_speech_level, known_points
from varstok.codecs.source_filter.signal.layout import (
    BANDWIDTH,
    ENVELOPE,
    ENVELOPE_POINTS,
    FEATURES,
    PITCH,
    SAMPLE_RATE,
    TREBLE,
    interpolation,
    point_frequencies,
)
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches, Record, cached_records
from varstok_recipes.preparation.index import without_text
from varstok_recipes.preparation.speech import read_speech

METHOD = "source-filter features 2"


def corpus_features(caches: Caches, utterances: Sequence[Utterance]) -> Cached:
    """Each record holds `features`, with their treble, in float16, and how many of their points are `known`."""
    return cached_records(caches, "features", METHOD, without_text(utterances), _features)


def filled_features(treble: Treble | None, record: Record) -> Tensor:
    """A record's (time, FEATURES) features, with the likeliest sound where a narrowband clip has none."""
    features = record["features"].float()
    return (treble.fill(features, int(record["known"])) if treble else features)[:, :FEATURES]


def _features(utterance: Utterance) -> Record:
    waveform = read_speech(utterance, SAMPLE_RATE)
    features = analyse_at_speech_level(waveform)
    return {"features": features.half(), "known": torch.tensor(known_points(features))}


# Data augmentation on features, which gives more voices and more tempos than the corpus has.

# These are tuned.
UNCHANGED_SHARE = 0.25
FORMANT_OCTAVES = 0.16
PITCH_OCTAVES = 0.1
EQUALIZER_NEPERS = 0.22


@dataclass(frozen=True)
class VoiceChange:
    """Vocal tract length perturbation (Jaitly and Hinton, 2013), with another pitch and a random equalizer."""

    warp: Tensor
    equalizer: Tensor
    octaves: float

    @classmethod
    def draw(cls, random: np.random.Generator) -> "VoiceChange":
        strength = float(random.random() > UNCHANGED_SHARE)
        formants = strength * random.uniform(-FORMANT_OCTAVES, FORMANT_OCTAVES)
        hertz = point_frequencies(ENVELOPE_POINTS)
        # The band's edge stays where it is.
        warp = interpolation(hertz * 2 ** (-formants * (1 - (hertz / BANDWIDTH) ** 3)), ENVELOPE_POINTS)
        orders = torch.arange(1, 9)[:, None]
        ripples = torch.cos(math.pi * orders * torch.linspace(0, 1, ENVELOPE_POINTS)) / orders.sqrt()
        equalizer = torch.tensor(random.normal(0, strength * EQUALIZER_NEPERS, 8), dtype=torch.float32) @ ripples
        equalizer -= equalizer[5:20].mean()
        return cls(warp, equalizer, formants + strength * random.uniform(-PITCH_OCTAVES, PITCH_OCTAVES))

    def __call__(self, features: Tensor) -> Tensor:
        changed = features.clone()
        changed[..., ENVELOPE] = features[..., ENVELOPE] @ self.warp + self.equalizer
        changed[..., TREBLE] += self.equalizer[-1]
        changed[..., PITCH] += self.octaves
        return changed


def at_tempo(frames: Tensor, tempo: float) -> Tensor:
    """Drop or repeat frames. Interpolating would blur them."""
    return frames[(torch.arange(max(1, round(len(frames) / tempo))) * tempo).long().clamp(max=len(frames) - 1)]
