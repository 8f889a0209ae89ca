"""The speakers kept out of training, to measure it."""

from collections import Counter
from collections.abc import Sequence

from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import fingerprint

SHARE = 0.015
MOST_CLIPS = 200


def split_held_out(utterances: Sequence[Utterance]) -> tuple[list[Utterance], list[Utterance]]:
    """Training and held-out utterances, the same in every run.

    Whole speakers are held out where some are small enough, and otherwise single utterances. A corpus too small to
    spare any is measured on itself.
    """
    room = min(MOST_CLIPS, int(SHARE * len(utterances)))
    sizes = Counter(each.speaker for each in utterances if each.text)
    speakers = set()
    for speaker in sorted(sizes, key=fingerprint):
        if 2 <= sizes[speaker] <= room:
            speakers.add(speaker)
            room -= sizes[speaker]
    held_out = [each for each in utterances if each.speaker in speakers] or list(utterances[:room])
    ids = {each.id for each in held_out}
    return [each for each in utterances if each.id not in ids], held_out or list(utterances[:MOST_CLIPS])
