"""Telling apart the people in a recording, by clustering its phrases on their mean spectrum and pitch."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.audio.reading import resample
from varstok.codecs.source_filter.networks.voice import ENVELOPE_FLOOR, activity, voicing
from varstok.codecs.source_filter.signal.analysis import SPEECH_LEVEL, analyse, speech_level
from varstok.codecs.source_filter.signal.layout import ENVELOPE, ENVELOPE_POINTS, HOP, PERIODICITY, PITCH, SAMPLE_RATE

# All of these were tuned, on readers who are in no test set. Distances are mean squares, in units of how much one
# person's phrases vary. Seconds count only those of sound, without even the shortest pauses.
COEFFICIENTS = 40
PITCH_SPREAD, PERIODICITY_SPREAD = 0.1, 0.05
SAME_PERSON = 1.2
CHANCE_SECONDS = 4.0
"""What was said moves the mean of so many seconds by a distance of 1."""
REPEAT_COST = 0.7
LEAST_SECONDS = 3.5
"""Less than this of another sound, such as a laugh or a shout, is not taken for a person."""


class Speakers(NamedTuple):
    count: int
    distances: np.ndarray
    """How unlike the main speaker's usual sound each phrase is. It is infinite for a phrase that is not theirs."""


def find_speakers(phrases: Sequence[Tensor], sample_rate: int) -> Speakers:
    """The people among phrases of a few seconds at most. The main one is the one who talks most."""
    traits, seconds = _describe(phrases, sample_rate)
    centres, totals = _cluster(traits, seconds)
    people = totals >= min(LEAST_SECONDS, totals.max())
    distances = _distances(traits, centres[people])
    main = totals[people].argmax()
    theirs = (distances.argmin(axis=1) == main) & (distances[:, main] < SAME_PERSON + 2 * CHANCE_SECONDS / seconds)
    theirs[distances[:, main].argmin()] = True
    return Speakers(int(people.sum()), np.where(theirs, distances[:, main], np.inf))


def _describe(phrases: Sequence[Tensor], sample_rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Each phrase's mean cepstrum, periodicity and pitch, whatever its level, and its seconds."""
    resampled = (resample(each, sample_rate, SAMPLE_RATE) for each in phrases)
    levelled = [functional.pad(each, (0, -len(each) % HOP)) * SPEECH_LEVEL / speech_level(each) for each in resampled]
    orders = torch.arange(1, COEFFICIENTS)
    cosines = torch.cos(math.pi * (torch.arange(ENVELOPE_POINTS)[:, None] + 0.5) / ENVELOPE_POINTS * orders)
    # Higher coefficients vary less, both within a person and between people.
    to_cepstrum = functional.normalize(cosines, dim=0) * (orders + 2) / 4
    traits, seconds = [], []
    for features in analyse(torch.cat(levelled)).split([len(each) // HOP for each in levelled]):
        sounding = activity(features)[:, 0] + 1e-3
        voiced = sounding * (voicing(features)[:, 0] + 1e-3)
        cepstrum = sounding @ features[:, ENVELOPE].clamp(min=ENVELOPE_FLOOR) / sounding.sum() @ to_cepstrum
        periodicity = voiced @ features[:, PERIODICITY] / voiced.sum()
        pitch = features[voiced >= voiced.max() / 2, PITCH].median(dim=0).values
        traits.append(torch.cat([cepstrum, periodicity / PERIODICITY_SPREAD, pitch / PITCH_SPREAD]).numpy())
        seconds.append(float(sounding.sum()) * HOP / SAMPLE_RATE)
    return np.array(traits, np.float64), np.array(seconds)


def _cluster(traits: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cluster's centre and seconds, by Ward's method, joining only those that could be one person."""
    centres, totals, fresh = traits.copy(), seconds.copy(), seconds.copy()
    while True:
        distances, chance = _distances(centres, centres), 1 / fresh[:, None] + 1 / fresh
        np.fill_diagonal(distances, np.inf)
        costs = np.where(distances < SAME_PERSON + CHANCE_SECONDS * chance, distances / chance, np.inf)
        if np.isinf(costs.min()):
            return centres, totals
        kept, joined = pair = list(np.unravel_index(costs.argmin(), costs.shape))
        centres[kept], totals[kept] = np.average(centres[pair], axis=0, weights=totals[pair]), totals[pair].sum()
        # The same words said again are closer than chance allows, and make the mean no surer.
        fresh[kept] = fresh[pair].max() + fresh[pair].min() * min(1, costs.min() / REPEAT_COST)
        centres, totals, fresh = (np.delete(each, joined, axis=0) for each in (centres, totals, fresh))


def _distances(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.square(rows[:, None] - others).mean(axis=2)
