"""Text that is being rewritten, and remembers where each of its characters came from."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

Edit = tuple[int, int, str]  # what takes the place of text[start:end]

# The rules have more patterns than the cache of `re` can hold beside those of other libraries.
compiled = lru_cache(2048)(re.compile)


@dataclass(frozen=True)
class Traced:
    text: str
    origins: list[int]  # for each character, a place in the text as it was first written

    @classmethod
    def of(cls, text: str) -> "Traced":
        return cls(text, list(range(len(text))))

    def sub(self, pattern: str, replacement: str | Callable[[re.Match[str]], str], flags: int = 0) -> "Traced":
        if not (first := compiled(pattern, flags).search(self.text)):
            return self
        return self.edited(
            (*match.span(), match.expand(replacement) if isinstance(replacement, str) else replacement(match))
            for match in first.re.finditer(self.text, first.start())
        )

    def edited(self, edits: Iterable[Edit]) -> "Traced":
        """Edits come in order. A replacement of the same length is traced by character, any other as a whole."""
        parts: list[str] = []
        origins: list[int] = []
        done = 0
        for start, end, new in edits:
            old = self.text[start:end]
            if new == old:
                continue
            first = min(end - len(old.lstrip()), len(self.text) - 1)
            parts += [self.text[done:start], new]
            origins += self.origins[done:start]
            origins += self.origins[start:end] if len(new) == len(old) else [self.origins[first]] * len(new)
            done = end
        return Traced("".join(parts) + self.text[done:], origins + self.origins[done:]) if parts else self

    def single_spaced(self) -> "Traced":
        return self.sub(r"^\s+|\s\s+|[^\S ]| $", lambda gap: " " * (gap.start() > 0 and gap.end() < len(self.text)))
