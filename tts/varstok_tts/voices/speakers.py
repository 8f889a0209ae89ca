"""Telling apart the people in a recording.

Phrases are first clustered on their mean spectrum and pitch. That also parts one person's microphones and moods, so
clusters are joined again where their phones differ from the typical voice's in the same way.
"""

from collections.abc import Sequence
from functools import cache
from itertools import compress
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.audio.reading import resample
from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.networks.speaker_embedding import cosines
from varstok.codecs.source_filter.networks.voice import ENVELOPE_FLOOR, activity, averages, relative, voicing
from varstok.codecs.source_filter.signal.analysis import SPEECH_LEVEL, analyse, speech_level
from varstok.codecs.source_filter.signal.layout import ENVELOPE, FEATURES, HOP, PERIODICITY, PITCH, SAMPLE_RATE
from varstok.model_folder import load_codec

# All of these were tuned. Distances are mean squares, in units of how much one person's phrases vary. Seconds count
# only those of sound, without even the shortest pauses.
COEFFICIENTS = 40
PITCH_SPREAD, PERIODICITY_SPREAD = 0.1, 0.05
SAME_SOUND = 0.7
CHANCE_SECONDS = 4.0
"""What was said moves the mean of so many seconds by a distance of 1."""
REPEAT_COST = 0.7
LEAST_CLUSTER_SECONDS, LEAST_PERSON_SECONDS = 2.0, 3.5
"""Less than this of another sound, such as a laugh or a shout, is not taken for a person."""
SAME_PERSON = 0.25
"""The least cosine of two clusters' cepstral offsets."""
COMPARED_FRAMES = 1500


class Speakers(NamedTuple):
    people: int
    distances: np.ndarray
    """How unlike the main speaker's usual sound each phrase is. It is infinite for a phrase that is not theirs."""


def find_speakers(phrases: Sequence[Tensor], sample_rate: int) -> Speakers:
    """The people among phrases of a few seconds at most. The main one is the one who talks most."""
    features = _features(phrases, sample_rate)
    traits = np.array([_traits(each) for each in features], np.float64)
    seconds = np.array([float(activity(each).sum() + 1) * HOP / SAMPLE_RATE for each in features])
    centres, totals = _cluster(traits, seconds)
    distances = _distances(traits, centres[totals >= min(LEAST_CLUSTER_SECONDS, totals.max())])
    _, clusters = np.unique(distances.argmin(axis=1), return_inverse=True)
    members = [list(compress(features, clusters == each)) for each in range(clusters.max() + 1)]
    people = _people(members)[clusters]
    talked = np.bincount(people, seconds)
    theirs = people == talked.argmax()
    strays = distances.min(axis=1) > SAME_SOUND + 2 * CHANCE_SECONDS / seconds
    theirs = theirs & ~strays if (theirs & ~strays).any() else theirs
    usual = np.average(traits[theirs], axis=0, weights=seconds[theirs])
    count = max(1, int((talked >= LEAST_PERSON_SECONDS).sum()))
    return Speakers(count, np.where(theirs, _distances(traits, usual[None])[:, 0], np.inf))


def _features(phrases: Sequence[Tensor], sample_rate: int) -> Sequence[Tensor]:
    """Each phrase's (time, FEATURES) features, whatever its level."""
    resampled = (resample(each, sample_rate, SAMPLE_RATE) for each in phrases)
    levelled = [functional.pad(each, (0, -len(each) % HOP)) * SPEECH_LEVEL / speech_level(each) for each in resampled]
    return analyse(torch.cat(levelled))[:, :FEATURES].split([len(each) // HOP for each in levelled])


def _traits(features: Tensor) -> np.ndarray:
    """A phrase's mean cepstrum, periodicity and pitch."""
    sounding = activity(features)[:, 0] + 1e-3
    voiced = sounding * (voicing(features)[:, 0] + 1e-3)
    envelope = sounding @ features[:, ENVELOPE].clamp(min=ENVELOPE_FLOOR) / sounding.sum()
    periodicity = voiced @ features[:, PERIODICITY] / voiced.sum()
    pitch = features[voiced >= voiced.max() / 2, PITCH].median(dim=0).values
    cepstrum = _liftered(cosines(COEFFICIENTS) @ envelope)
    return torch.cat([cepstrum, periodicity / PERIODICITY_SPREAD, pitch / PITCH_SPREAD]).numpy()


def _liftered(cepstra: Tensor) -> Tensor:
    """Without the level, and with the higher coefficients raised, since they vary less."""
    return cepstra[..., 1:] * (torch.arange(1, cepstra.shape[-1]) + 2) / 4


@torch.no_grad()
def _people(clusters: list[list[Tensor]]) -> np.ndarray:
    """A number for each cluster of phrases, which is the same for those of one person."""
    people = np.arange(len(clusters))
    if len(clusters) > 1:
        offsets = torch.stack([_offsets(torch.cat(each)[:COMPARED_FRAMES]) for each in clusters])
        for first, second in (offsets @ offsets.T > SAME_PERSON).nonzero().tolist():
            people[people == people[second]] = people[first]
    return people


def _offsets(features: Tensor) -> Tensor:
    """How each class of phones differs from the voice's own mean, as a unit vector. A microphone does not change it."""
    codec = _shipped_codec()
    phones = codec.recognize(features).exp()
    offsets = codec.phone_classes.offsets(relative(features, averages(features))[None], phones[None])
    return functional.normalize(_liftered(offsets.view(codec.phone_classes.members.shape[1], -1)).flatten(), dim=0)


@cache
def _shipped_codec() -> SourceFilterCodec:
    """The threshold was tuned for it, and the model's own codec may have no phone recognizer."""
    return cast(SourceFilterCodec, load_codec(None))


def _cluster(traits: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cluster's centre and seconds, by Ward's method, joining only those that sound alike."""
    centres, totals, fresh = traits.copy(), seconds.copy(), seconds.copy()
    while True:
        distances, chance = _distances(centres, centres), 1 / fresh[:, None] + 1 / fresh
        np.fill_diagonal(distances, np.inf)
        costs = np.where(distances < SAME_SOUND + CHANCE_SECONDS * chance, distances / chance, np.inf)
        if np.isinf(costs.min()):
            return centres, totals
        kept, joined = pair = list(np.unravel_index(costs.argmin(), costs.shape))
        centres[kept], totals[kept] = np.average(centres[pair], axis=0, weights=totals[pair]), totals[pair].sum()
        # The same words said again are closer than chance allows, and make the mean no surer.
        fresh[kept] = fresh[pair].max() + fresh[pair].min() * min(1, costs.min() / REPEAT_COST)
        centres, totals, fresh = (np.delete(each, joined, axis=0) for each in (centres, totals, fresh))


def _distances(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.square(rows[:, None] - others).mean(axis=2)
