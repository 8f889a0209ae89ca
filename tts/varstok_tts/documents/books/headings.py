"""Chapters from headings, for a book that has no table of contents."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from varstok_tts.documents.books.book import Block, Book, chapters_of

_PART = re.compile(r"(?i)(?:part|book|volume|vol)\b|.{0,20}\b(?:part|book|volume)$")
_CHAPTER = re.compile(r"(?i)chap(?:ter|\.)")
_NUMBER = re.compile(r"(?:[IVXLC]+|\d+)\.?")
_LONE_NUMERALS = {"I": "1", "V": "5", "X": "10", "L": "50", "C": "100"}


def book_from_headings(blocks: Sequence[Block], title: str = "", author: str = "") -> Book:
    """A lone heading that opens the text, above all others, is its title. Chapters start at the highest level left."""
    body = [block for block in blocks if not block.matter]
    headings = [block for block in body if block.level]
    if headings and headings[0] is body[0] and all(each.level > headings[0].level for each in headings[1:]):
        title = title or headings[0].heading
    level = _chapter_level(body)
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
    above, below = ([block.heading for block in blocks if block.level == level] for level in (upper, lower))
    if _mostly(_CHAPTER, above) or _mostly(_CHAPTER, below):
        return not _mostly(_CHAPTER, above)
    heads_text = any(block.level == upper and not following.level for block, following in pairwise(blocks))
    are_bare_numbers = all(map(_NUMBER.fullmatch, above)) and len({*below}) == len(below)
    return _mostly(_PART, above) or (are_bare_numbers and not heads_text)


def _mostly(pattern: re.Pattern[str], headings: list[str]) -> bool:
    return 2 * sum(bool(pattern.match(each)) for each in headings) >= len(headings)
