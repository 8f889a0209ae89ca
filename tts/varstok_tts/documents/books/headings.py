"""Chapters from headings, for a book that has no table of contents."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from varstok.errors import VarstokError
from varstok_tts.documents.books.book import Block, Book, chapters_of

_COUNT = (
    r"(?:\d+|(?-i:[IVXLC]+|[ivx]+)|one|two|three|four|five|six|seven|eight|nine|ten|eleven|twelve|[a-z]{3,5}teen"
    r"|(?:twen|thir|for|fif|six|seven|eigh|nine)ty(?:-[a-z]+)?)\b"
)
_ORDINAL = (
    r"(?:the )?(?:\d+(?:st|nd|rd|th)|first|second|third|(?:four|fif|six|seven|eigh|nin|ten|[a-z]{3,7}en)th|last)\b"
)
# Each needs its number: "The Lost Book" is no part, and "Chapter summary" and "Chapter 2 notes" are no chapters.
_PART, _CHAPTER = (
    re.compile(rf"(?i)(?:{word}) ?(?:{_COUNT}|{_ORDINAL})(?! (?-i:[a-z]))|{_ORDINAL} (?:{word})(?![ \w]*\w)")
    for word in (r"part|book|volume|vol\.?", r"chapter|chap\.")
)
_NUMBERED = re.compile(rf"(?i)({_COUNT})(?:$|[.:)](?!\d)| [-–—] )")
_LONE_NUMERALS = {"I": "1", "V": "5", "X": "10", "L": "50", "C": "100"}


def book_from_headings(blocks: Sequence[Block], title: str = "", author: str = "", level: int | None = None) -> Book:
    """Chapters start at headings of `level` or above. A lone heading that opens the text, above all, is its title."""
    body = [block for block in blocks if not block.matter]
    headings = [block for block in body if block.level]
    if headings and headings[0] is body[0] and all(each.level > headings[0].level for each in headings[1:]):
        title = title or headings[0].heading
    levels = sorted({each.level for each in headings})
    if level is None:
        level = _chapter_level(body)
    elif level not in levels:
        remedy = f"give {' or '.join(map(str, levels))} as" if levels else "leave out"
        raise VarstokError(f"the book has no headings of level {level!r}; {remedy} --chapter-level")
    titles: dict[int, str] = {}
    start = None
    for place, block in enumerate(blocks):
        if 0 < block.level <= level:
            start = place if start is None else start
            # A heading with nothing under it, such as that of a part, is read with the next chapter.
            following = blocks[place + 1].level if place + 1 < len(blocks) else 0
            if not block.level < following <= level:
                titles[start], start = block.heading, None
    return Book(chapters_of(blocks, titles, (title or "Opening") * bool(titles)), title, author)


def with_numerals_in_figures(blocks: Sequence[Block]) -> list[Block]:
    """A heading that is only I, V or X is a number, unless others are letters, as in a dictionary."""
    headings = {block.heading for block in blocks if block.level}
    if any(re.fullmatch("[A-Z]", each) and each not in _LONE_NUMERALS for each in headings):
        return [*blocks]
    numbers = _LONE_NUMERALS if "XLIX" in headings else {each: _LONE_NUMERALS[each] for each in "IVX"}
    return [
        replace(block, text=type(block.text)(block.text.replace(block.heading, numbers[block.heading], 1)))
        if block.heading in numbers
        else block
        for block in blocks
    ]


def _chapter_level(blocks: Sequence[Block]) -> int:
    """The highest that comes twice, unless its headings are those of parts that hold the chapters."""
    counts = Counter(block.level for block in blocks if block.level)
    repeated = sorted(level for level, count in counts.items() if count > 1)
    for upper, lower in pairwise(repeated):
        if not _are_parts(blocks, upper, lower):
            return upper
    return max(repeated or counts, default=0)


def _are_parts(blocks: Sequence[Block], upper: int, lower: int) -> bool:
    headings = [block for block in blocks if block.level in (upper, lower)]
    above = [each.heading for each, following in pairwise(headings) if each.level < following.level]
    below = [each.heading for each in headings if each.level == lower]
    if _mostly(_CHAPTER, above):
        return False
    # Chapters are numbered through the whole book, while the sections of each chapter count from one again.
    numbers = [found[1] for found in map(_NUMBERED.match, below) if found]
    run_on = _mostly(_NUMBERED, above) and _mostly(_NUMBERED, below) and len({*numbers}) == len(numbers)
    return _mostly(_PART, above) or (len(below) > len(above) and (run_on or _mostly(_CHAPTER, below)))


def _mostly(pattern: re.Pattern[str], headings: list[str]) -> bool:
    return 2 * sum(bool(pattern.match(each)) for each in headings) > len(headings)
