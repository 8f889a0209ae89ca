"""Where each word ends among the symbols of a clause, found by comparing them with the word said alone."""

from difflib import SequenceMatcher
from functools import lru_cache
from itertools import accumulate

from varstok_tts.text.sounds import espeak
from varstok_tts.text.symbols import VOWEL_LETTERS, split_stress

_WITHIN_GROUP = 1.5  # the cost of an end where espeak has none, in differing symbols
_LENGTH_SLACK = 3
_BEAM = 4.0


def word_ends(words: list[str], groups: list[list[str]]) -> list[int]:
    """For each word, the number of symbols up to its end. `groups` is `espeak.read(words)`."""
    alone = [_alone(word) for word in words]
    group_ends = [0, *accumulate(map(len, groups))]
    if sum(count for _, count in alone) == len(groups):
        return [group_ends[index] for index in accumulate(count for _, count in alone)]
    heard = _outline(groups)
    paths: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}
    for index, (expected, _) in enumerate(alone):
        longer: dict[int, tuple[float, list[int]]] = {}
        for start, (cost, ends) in paths.items():
            slack = 0 if heard.startswith(expected, start) and start + len(expected) in group_ends else _LENGTH_SLACK
            lengths = range(max(min(1, len(expected)), len(expected) - slack), len(expected) + slack + 1)
            for length in [len(heard)] if index == len(words) - 1 else lengths:
                end = min(start + length, len(heard))
                total = cost + _difference(expected, heard[start:end]) + _WITHIN_GROUP * (end not in group_ends)
                if end not in longer or total < longer[end][0]:
                    longer[end] = (total, [*ends, end])
        least = min(cost for cost, _ in longer.values())
        paths = {end: path for end, path in longer.items() if path[0] <= least + _BEAM}
    return paths[len(heard)][1]


@lru_cache(8192)
def _alone(word: str) -> tuple[str, int]:
    groups = espeak.read([word])
    return _outline(groups), len(groups)


def _outline(groups: list[list[str]]) -> str:
    """A letter for each symbol. Vowels change with context, so they are all alike."""
    letters = (split_stress(symbol)[1][:1] for group in groups for symbol in group)
    return "".join("a" if letter in VOWEL_LETTERS else letter for letter in letters).replace("ɾ", "t")


@lru_cache(16384)
def _difference(one: str, other: str) -> float:
    return (len(one) + len(other)) * (1 - SequenceMatcher(None, one, other).ratio())
