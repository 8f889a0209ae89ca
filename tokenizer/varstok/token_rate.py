"""The search for the clustering threshold that gives a chosen token rate."""

from collections.abc import Callable, Sized

from varstok.errors import VarstokError

TOLERANCE = 0.03
_BISECTIONS = 24


def threshold_for_rate(durations: Callable[[float], Sized], rate: float, seconds: float) -> float:
    """The threshold that brings one clip of `seconds` nearest to `rate` tokens a second."""
    wanted = rate * seconds
    slack = max(1, TOLERANCE * wanted)  # a very short clip can only be right to one token
    low, high = 0.0, 1.0
    counts = {threshold: len(durations(threshold)) for threshold in (low, high)}
    if not counts[low] - slack <= wanted <= counts[high] + slack:
        raise VarstokError(
            f"a rate of {rate:g} Hz is out of reach for this audio; "
            f"choose from {counts[low] / seconds:.1f} to {counts[high] / seconds:.1f} Hz, or another maximum span"
        )
    for _ in range(_BISECTIONS):
        if round(wanted) in counts.values():
            break
        middle = (low + high) / 2
        counts[middle] = len(durations(middle))
        low, high = (middle, high) if counts[middle] < wanted else (low, middle)
    best = min(counts, key=lambda threshold: abs(counts[threshold] - wanted))
    if abs(counts[best] - wanted) > slack:
        raise VarstokError(
            f"a rate of {rate:g} Hz is out of reach, as this audio repeats itself exactly; "
            f"choose up to {counts[low] / seconds:.1f} Hz or from {counts[high] / seconds:.1f} Hz"
        )
    return best
