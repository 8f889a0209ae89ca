"""Groups of phone states that sound alike, found in the aligned corpus."""

from collections.abc import Sequence

import torch
from scipy.cluster.hierarchy import cut_tree, ward
from torch.nn import functional

from varstok.codecs.source_filter.networks.colour import SoundGroups
from varstok.codecs.source_filter.networks.voice import averages, relative
from varstok.codecs.source_filter.signal.layout import ENVELOPE, FEATURES, PITCH
from varstok_recipes.alignment.viterbi import SILENCE
from varstok_recipes.data.cache import Cached

MOST_UTTERANCES = 1000


def measure_sound_groups(groups: SoundGroups, ids: Sequence[str], features: Cached, alignments: Cached) -> None:
    """Fill in the tables. With too little aligned speech they stay empty, and voices have no colour."""
    states, count = groups.members.shape
    aligned = [each for each in ids if each in alignments.records]
    totals, frames = torch.zeros(states, FEATURES), torch.zeros(states)
    for each in aligned[:: len(aligned) // MOST_UTTERANCES + 1]:
        whole, path = features.records[each]["features"].float(), alignments.records[each]["states"].long()
        totals.index_add_(0, path, relative(whole, averages(whole)))
        frames += path.bincount(minlength=states)
    means = totals / frames.clamp(min=1)[:, None]
    sounds = (frames > 0) & (torch.arange(states) != SILENCE)
    if sounds.sum() > count:
        labels = cut_tree(ward(means[sounds, : PITCH.start].numpy()), count)[:, 0]
        groups.members[sounds] = functional.one_hot(torch.from_numpy(labels), count).float()
        groups.typical.copy_(means[:, ENVELOPE])
