"""Telling the user what a file holds that will not be read."""

import warnings
from collections import Counter

from varstok.errors import VarstokError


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


class Skips:
    """A part or cue that cannot be said is left out with a warning, unless none can be, which is refused."""

    def __init__(self) -> None:
        self._waiting: list[tuple[str, VarstokError]] = []
        self._has_spoken = False

    def skip(self, name: str, error: VarstokError) -> None:
        self._waiting.append((name, error))
        if self._has_spoken:
            self.note_speech()

    def note_speech(self) -> None:
        self._has_spoken = True
        while self._waiting:
            warnings.warn("skipped {}: {}".format(*self._waiting.pop(0)), stacklevel=1)

    def finish(self) -> None:
        if self._waiting:
            raise self._waiting[0][1]
