"""Intervals and tests over utterances. All are seeded, so a report can be made again.

They are in numpy, since comparing reports needs no extra, and so no scipy.
"""

from collections.abc import Callable

import numpy as np

RESAMPLES = 2000
PERMUTATIONS = 10_000


def bootstrap(statistic: Callable[[np.ndarray], float], count: int) -> np.ndarray:
    """The statistic of each resample of `count` items. It is given (count,): how often each item was drawn."""
    random = np.random.default_rng(0)
    draws = (np.bincount(random.integers(count, size=count), minlength=count) for _ in range(RESAMPLES))
    return np.array([statistic(times) for times in draws])


def middle_95(values: np.ndarray) -> tuple[float, float]:
    low, high = np.percentile(values, [2.5, 97.5])
    return float(low), float(high)


def interval(statistic: Callable[[np.ndarray], float], count: int) -> tuple[float, float] | None:
    """The 95% percentile bootstrap interval (Efron, 1979). One item has none."""
    return middle_95(bootstrap(statistic, count)) if count > 1 else None


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float(values @ weights / weights.sum())


def paired_p_value(first: np.ndarray, second: np.ndarray) -> float:
    """The two-sided p of a permutation test that swaps the systems on each item.

    Each system is a (2, items) array: the values and their weights.
    """

    def gap(swapped: np.ndarray) -> float:
        one, other = np.where(swapped, second, first), np.where(swapped, first, second)
        return abs(weighted_mean(*one) - weighted_mean(*other))

    random, count = np.random.default_rng(0), len(first.T)
    observed = gap(np.zeros(count, bool))
    as_large = sum(gap(random.random((count,)) < 0.5) >= observed * (1 - 1e-9) for _ in range(PERMUTATIONS))
    return (as_large + 1) / (PERMUTATIONS + 1)
