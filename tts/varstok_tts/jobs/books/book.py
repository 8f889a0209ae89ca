"""A book as it will be spoken, whichever file it came from."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from varstok.audio.labels import Picture
from varstok_tts.text.markup.plain import PlainText

MAX_SOURCE_BYTES = 64 << 20
PART_CHARACTERS = 20_000

# From the best place to cut a text that is too long for one part, to the worst.
_BREAKS = [re.compile(each) for each in (r"\n[^\S\n]*\n", r"[a-z]{4}[.?!][\"'”’]?\s|[。？！]", r"\s")]


@dataclass(frozen=True)
class Chapter:
    title: str
    parts: tuple[str, ...]
    """Texts for the synthesizer. Each is a unit of work, short enough to hold in memory and to do again."""


@dataclass(frozen=True)
class Book:
    chapters: tuple[Chapter, ...]
    title: str = ""
    author: str = ""
    cover: Picture | None = None

    @classmethod
    def of_text(cls, *parts: str) -> "Book":
        return cls((Chapter("", parts),))

    @property
    def is_short_text(self) -> bool:
        """One part, and nothing to label it with."""
        return self == Book.of_text(self.chapters[0].parts[0])

    @property
    def characters(self) -> int:
        return sum(len(part) for chapter in self.chapters for part in chapter.parts)


@dataclass(frozen=True, slots=True)
class Block:
    """A paragraph, or a heading."""

    text: str
    """Markdown, or `PlainText`."""
    level: int = 0
    """Of a heading, from 1."""
    heading: str = ""


def chapter_of(title: str, blocks: Sequence[Block]) -> Chapter:
    kind = PlainText if isinstance(blocks[0].text, PlainText) else str
    return Chapter(title, tuple(map(kind, in_parts("\n\n".join(block.text for block in blocks)))))


def in_parts(text: str) -> Iterator[str]:
    start = 0
    while len(text) - start > PART_CHARACTERS:
        window = (start + PART_CHARACTERS // 2, start + PART_CHARACTERS)
        breaks = (max((found.end() for found in pattern.finditer(text, *window)), default=0) for pattern in _BREAKS)
        end = next(filter(None, breaks), window[1])
        yield text[start:end]
        start = end
    yield text[start:]


def first_heading(blocks: Sequence[Block]) -> str:
    return next((block.heading for block in blocks if block.level), "")


def book_from_headings(blocks: Sequence[Block], title: str = "", author: str = "") -> Book:
    """A lone heading that opens the text, above all others, is its title. Chapters start at the highest level left."""
    headings = [block for block in blocks if block.level]
    if headings and headings[0] is blocks[0] and all(each.level > headings[0].level for each in headings[1:]):
        title = title or headings[0].heading
    level = _chapter_level(blocks)
    starts = [place for place, block in enumerate(blocks) if 0 < block.level <= level]
    chapters, first = [], 0
    for start, end in pairwise(sorted({0, *starts, len(blocks)})):
        # A heading with nothing under it, such as that of a part, is read with the next chapter.
        if end == len(blocks) or end - start > 1 or not 0 < blocks[start].level < blocks[end].level:
            chapters.append(chapter_of(blocks[start].heading or (title or "Opening") * bool(starts), blocks[first:end]))
            first = end
    return Book(tuple(chapters), title, author)


def _chapter_level(blocks: Sequence[Block]) -> int:
    """The highest that comes twice and heads some text, rather than only other headings."""
    counts = Counter(block.level for block in blocks if block.level)
    above_text = {block.level for block, following in pairwise(blocks) if not following.level}
    repeated = [level for level, count in counts.items() if count > 1 and level in above_text]
    return min(repeated, default=max(counts, default=0))
