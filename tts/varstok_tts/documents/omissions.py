"""Telling the user what a file holds that will not be read."""

import warnings
from collections import Counter


class Omissions:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def count(self, noun: str, number: int = 1) -> None:
        """`noun` is singular, and its plural ends in s."""
        self._counts[noun] += number

    def add(self, other: "Omissions") -> None:
        self._counts.update(other._counts)

    def warn(self) -> None:
        counted = [f"{number:,} {noun}{'s' * (number > 1)}" for noun, number in self._counts.most_common() if number]
        if counted:
            warnings.warn(f"left unread: {', '.join(counted)}", stacklevel=1)
