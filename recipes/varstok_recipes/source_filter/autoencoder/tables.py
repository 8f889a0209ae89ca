"""The tokenizer's tables, which are measured on the corpus before training."""

from collections.abc import Sequence

import torch
from scipy.cluster.hierarchy import cut_tree, ward
from torch.nn import functional

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.networks.treble import Treble
from varstok.codecs.source_filter.networks.voice import activity, averages, relative
from varstok.codecs.source_filter.signal.layout import ENVELOPE, FEATURES, PITCH, SPECTRUM_POINTS, spectrum_of
from varstok_recipes.alignment.forced_alignment import SILENCE
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.balance import from_every_speaker
from varstok_recipes.data.cache import Cached
from varstok_recipes.source_filter.common.features import filled_features

MOST_UTTERANCES = 1000
"""The tables are means, which more speech would hardly change."""
FEWEST_FULL_BAND_FRAMES = 5000
"""About a minute, or some 70 frames for each point of the covariance."""


def measure_treble(treble: Treble, utterances: Sequence[Utterance], features: Cached) -> None:
    """Fit the treble's Gaussian. With too little full-band speech, it stays as it is."""
    full_band = [each for each in utterances if features.records[each.id]["known"] == SPECTRUM_POINTS]
    clips = [features.records[each.id]["features"].float() for each in from_every_speaker(full_band, MOST_UTTERANCES)]
    spectra = [spectrum_of(clip)[activity(clip)[:, 0] > 0.1] for clip in clips]
    if sum(map(len, spectra)) >= FEWEST_FULL_BAND_FRAMES:
        treble.measure(torch.cat(spectra))


def measure_phone_classes(codec: SourceFilterCodec, ids: Sequence[str], features: Cached, alignments: Cached) -> None:
    """Cluster the phone states by Ward's method. With too little aligned speech there are no classes or offsets."""
    classes = codec.phone_classes
    states, count = classes.members.shape
    aligned = [each for each in ids if each in alignments.records]
    totals, frames = torch.zeros(states, FEATURES), torch.zeros(states)
    for each in aligned[:: len(aligned) // MOST_UTTERANCES + 1]:
        whole, path = filled_features(codec.treble, features.records[each]), alignments.records[each]["states"].long()
        totals.index_add_(0, path, relative(whole, averages(whole)))
        frames += path.bincount(minlength=states)
    means = totals / frames.clamp(min=1)[:, None]
    sounds = (frames > 0) & (torch.arange(states) != SILENCE)
    if sounds.sum() > count:
        labels = cut_tree(ward(means[sounds, : PITCH.start].numpy()), count)[:, 0]
        classes.members[sounds] = functional.one_hot(torch.from_numpy(labels), count).float()
        classes.typical.copy_(means[:, ENVELOPE])
