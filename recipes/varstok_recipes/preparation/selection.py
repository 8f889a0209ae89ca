"""Choosing among clips: seeded draws, a balance of voices, and the speakers that are held out."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.index import hashes, take
from varstok_recipes.preparation.tables import fingerprint


def random_for(name: str) -> np.random.Generator:
    """The same numbers for the same name, on any machine."""
    return np.random.default_rng(int(fingerprint(name), 16))


def log_uniform(
    random: np.random.Generator,
    low: tuple[float, ...] | float,
    high: tuple[float, ...] | float,
    size: int | None = None,
) -> np.ndarray:
    return np.exp(random.uniform(np.log(low), np.log(high), size))


# A balance, so that many voices are heard.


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


# The speakers kept out of training, to measure it.

SHARE = 0.015
MOST_CLIPS = 200


def split_held_out(utterances: Sequence[Utterance]) -> tuple[Sequence[Utterance], Sequence[Utterance]]:
    """Training and held-out utterances, the same in every run.

    Whole speakers are held out where some are small enough, and otherwise single utterances. A corpus too small to
    spare any is measured on itself.
    """
    room = min(MOST_CLIPS, int(SHARE * len(utterances)))
    speakers = hashes(utterances, "speaker")
    names, sizes = np.unique(speakers[hashes(utterances, "text") != 0], return_counts=True)
    chosen = []
    for name, size in zip(names, sizes.tolist(), strict=True):
        if 2 <= size <= room:
            chosen.append(name)
            room -= size
    is_held_out = np.isin(speakers, chosen) if chosen else np.arange(len(utterances)) < room
    return take(utterances, ~is_held_out), take(utterances, is_held_out) or utterances[:MOST_CLIPS]
