"""Choosing the chapters to speak."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral

from varstok.errors import VarstokError
from varstok_tts.jobs.books.book import Book, Chapter

Selection = str | Iterable[int] | None
"""Numbers from 1, as they are or written like `2-5,9` or `7-`; `all`; or None for all but front and back matter."""

CHARACTERS_PER_SECOND = 15
"""A reader's usual pace, which is 160 words a minute or so."""


def select(book: Book, chapters: Selection = None) -> Book:
    """The book with only these chapters, in its own order, each with its number."""
    is_all = isinstance(chapters, str) and chapters.strip().lower() == "all"
    if chapters is None and any(chapter.parts for chapter in book.chapters):
        numbers = {number for number, chapter in enumerate(book.chapters, 1) if chapter.parts}
    else:
        numbers = _numbers("1-" if is_all or chapters is None else chapters, len(book.chapters))
    chosen: list[Chapter] = []
    left_out: list[str] = []
    for number, chapter in enumerate(book.chapters, 1):
        if number in numbers:
            is_whole = is_all or not chapter.parts
            parts = (chapter.unabridged if is_whole else ()) or chapter.parts
            chosen.append(replace(chapter, parts=parts, number=number))
            left_out += [] if is_whole else chapter.matter
        elif chapters is None:
            left_out += chapter.matter
    if left_out:
        kinds = ", ".join(dict.fromkeys(left_out))
        warnings.warn(f"left out the book's {kinds}; --chapters all reads everything", stacklevel=1)
    count = len(book.chapters)
    passed_over = () if chapters is None else tuple(each for each in range(1, count + 1) if each not in numbers)
    return replace(book, chapters=tuple(chosen), chapter_count=count, passed_over=passed_over)


def describe(chapter: Chapter, speed: float = 1.0) -> str:
    """A chapter's name and rough length, and whether it is read only when asked for."""
    seconds = sum(map(len, chapter.parts or chapter.unabridged)) / CHARACTERS_PER_SECOND / speed
    length = f"{max(1, round(seconds))} s" if seconds < 60 else f"{round(seconds / 60)} min"
    title = "".join(filter(str.isprintable, chapter.title)) or "The whole text"
    return f"{title} ({length}{'' if chapter.parts else ', left out as ' + ' and '.join(chapter.matter)})"


def _numbers(chapters: str | Iterable[int], count: int) -> set[int]:
    if isinstance(chapters, str):
        found = [re.fullmatch(r" *(\d{1,9}) *(?:([-–]) *(\d{1,9})?)? *", each) for each in chapters.split(",")]
        spans = [
            (int(each[1]), int(each[3] or (max(count, int(each[1])) if each[2] else each[1]))) for each in found if each
        ]
        is_valid = all(found) and all(first <= last for first, last in spans)
    else:
        spans = [(number, number) for number in chapters]
        is_valid = bool(spans) and all(isinstance(number, Integral) for number, _ in spans)
    if not is_valid:
        raise VarstokError(f"cannot read the chapters {str(chapters)[:60]!r}; write numbers such as 2-5,9, or all")
    if absent := [number for span in spans for number in span if not 1 <= number <= count]:
        raise VarstokError(f"there is no chapter {absent[0]}, as the book has {count}; --list-chapters shows them")
    return {number for first, last in spans for number in range(first, last + 1)}
