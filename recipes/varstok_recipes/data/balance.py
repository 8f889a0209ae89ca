"""Choosing among clips so that many voices are heard."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import fingerprint


def balanced_chances(utterances: Sequence[Utterance], weights: np.ndarray) -> np.ndarray:
    """Each clip's chance, where a speaker's share grows with the square root of their clips' weights."""
    totals: dict[str, float] = defaultdict(float)
    for utterance, weight in zip(utterances, weights, strict=True):
        totals[utterance.speaker] += weight
    chances = weights / np.sqrt([totals[each.speaker] for each in utterances])
    return chances / chances.sum()


def from_every_speaker(utterances: Sequence[Utterance], count: int) -> list[Utterance]:
    """At most `count` clips, in their order, taken from the speakers in turns."""
    taken: Counter[str] = Counter()
    turns = {}
    for utterance in sorted(utterances, key=lambda each: fingerprint(each.id)):
        taken[utterance.speaker] += 1
        turns[utterance.id] = taken[utterance.speaker]
    kept = set(sorted(turns, key=turns.__getitem__)[:count])
    return [each for each in utterances if each.id in kept]
