"""A book as it will be spoken, whichever file it came from, and the choice of its chapters."""

import re
import warnings
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral

from varstok.audio.labels import Picture
from varstok.errors import VarstokError
from varstok_tts.text.markup.directions import BadDirection, open_voices
from varstok_tts.text.markup.layout import PlainText, paragraphs

MAX_SOURCE_BYTES = 64 << 20
PART_CHARACTERS = 20_000

# From the best place to cut a text that is too long for one part, to the worst.
_BREAKS = [re.compile(each) for each in (r"\n[^\S\n]*\n", r"[^\W\dA-Z]{4}[.?!][\"'”’]?\s|[。？！।؟]", r"\s")]
_MATTER_HEADING = re.compile(
    r"(?i)(?:table of )?contents|(?:foot|end)?notes|index|licen[cs]e|copyright|colophon|imprint"
)
_LONGEST_ENTRY = 200


@dataclass(frozen=True)
class Chapter:
    title: str
    parts: tuple[str, ...]
    """Texts for the synthesizer. Each is a unit of work, short enough to hold in memory and to do again."""
    matter: tuple[str, ...] = ()
    """The kinds of front and back matter, such as "colophon", that `parts` leaves out. It may leave out all."""
    unabridged: tuple[str, ...] = ()
    """The parts with that matter, if there is any."""
    number: int = 0
    """Its place in the whole book, from 1, once chapters have been chosen."""


@dataclass(frozen=True)
class Book:
    chapters: tuple[Chapter, ...]
    title: str = ""
    author: str = ""
    cover: Picture | None = None
    passed_over: tuple[Chapter, ...] = ()
    """The book's other chapters, once some have been chosen."""

    @classmethod
    def of_text(cls, *parts: str) -> "Book":
        return cls((Chapter("", parts),))

    @property
    def is_short_text(self) -> bool:
        """One part, and nothing to label it with."""
        first = self.chapters[0]
        return len(self.chapters) == len(first.parts) == 1 and not (first.title or self.title or self.author)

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
    matter: str = ""


def chapters_of(blocks: Sequence[Block], titles: dict[int, str], opening: str) -> tuple[Chapter, ...]:
    """A chapter starts at each block that `titles` names. `opening` names what comes before the first."""
    starts = sorted(place for place in titles if place < len(blocks))
    if starts and all(block.matter for block in blocks[: starts[0]]):
        return tuple(map(chapter_of, map(titles.__getitem__, starts), _cut(blocks, [0, *starts[1:]])))
    names = [first_heading(blocks[: min(starts, default=None)]) or opening, *map(titles.__getitem__, starts)]
    return tuple(map(chapter_of, names, _cut(blocks, [0, *starts]))) if blocks else ()


def chapter_of(title: str, blocks: Sequence[Block]) -> Chapter:
    if _is_contents(title, blocks):
        return Chapter(title, (), ("contents",), _parts(blocks))
    matter = tuple(dict.fromkeys(block.matter for block in blocks if block.matter))
    if not matter:
        return Chapter(title, _parts(blocks))
    kept = [block for block in blocks if not block.matter]
    is_only_named = all(_MATTER_HEADING.fullmatch(block.heading.rstrip(".:")) for block in kept)
    return Chapter(title, () if is_only_named else _parts(kept), matter, _parts(blocks))


def _cut(blocks: Sequence[Block], starts: list[int]) -> Iterator[Sequence[Block]]:
    return (blocks[start:end] for start, end in zip(starts, [*starts[1:], len(blocks)], strict=True))


def _parts(blocks: Sequence[Block]) -> tuple[str, ...]:
    kind = PlainText if isinstance(blocks[0].text, PlainText) else str
    return tuple(map(kind, in_parts("\n\n".join(block.text for block in blocks))))


def _is_contents(title: str, blocks: Sequence[Block]) -> bool:
    """Whether the title says so, and what is under it is a list rather than sentences."""
    if not re.fullmatch(r"(?i)(?:table of )?contents[.:]?", title):
        return False
    lines = [line for block in blocks if not block.level for line in block.text.splitlines() if line.strip()]
    sentences = sum(bool(re.search(r"\b[a-z]+[.?!]$", line)) for line in lines if len(line) <= _LONGEST_ENTRY)
    return 2 * sentences < len(lines) and max(map(len, lines)) <= _LONGEST_ENTRY


def in_parts(text: str) -> Iterator[str]:
    """Each cut is chosen by a hash of the words after it, and not by its place, so an edit seldom moves any."""
    start = 0
    while len(text) - start > PART_CHARACTERS:
        window = (start + PART_CHARACTERS // 4, start + PART_CHARACTERS)
        breaks = next(filter(None, ([found.end() for found in each.finditer(text, *window)] for each in _BREAKS)), [])
        end = min(breaks, key=lambda at: zlib.crc32(text[at : at + 40].encode(errors="replace")), default=window[1])
        yield text[start:end]
        start = end
    yield text[start:]


def with_speakers_carried_on(book: Book, cast: Collection[str]) -> Book:
    """Each part is spoken on its own, so one that starts within a speech must name the speaker again."""
    chapters, voices = [], ""
    for chapter in book.chapters:
        parts, unabridged = (_carried_on(each, voices, cast) for each in (chapter.parts, chapter.unabridged))
        chapters.append(replace(chapter, parts=parts, unabridged=unabridged))
        voices = _open_voices(parts[-1]) if parts else voices
    return replace(book, chapters=tuple(chapters))


def _carried_on(parts: tuple[str, ...], voices: str, cast: Collection[str]) -> tuple[str, ...]:
    carried: list[str] = []
    for part in parts:
        opening = _open_voices(carried[-1]) or _open_label(carried[-1], cast) if carried else voices
        carried.append(type(part)(opening + part))
    return tuple(carried)


def _open_voices(part: str) -> str:
    tags = "" if isinstance(part, PlainText) else open_voices(part)
    return tags and f"{tags}\n\n"


def _open_label(part: str, cast: Collection[str]) -> str:
    """The label of whoever would say one more word."""
    with suppress(BadDirection):  # which is refused later, with the chapter's name
        for last in paragraphs(type(part)(f"{part}more"), cast)[-1:]:
            if (speaker := [*last.speakers.values()][-1]) and last.text.endswith("more"):
                return f"{speaker}:\n"
    return ""


def named_parts(book: Book) -> Iterator[tuple[int, str, str]]:
    """Each part's place in `book.chapters`, its name in a message, and its text."""
    for place, chapter in enumerate(book.chapters):
        name = f'the chapter "{chapter.title[:60]}"' if chapter.title else "the text"
        for text in chapter.parts:
            yield place, name if len(chapter.parts) == 1 else f"a part of {name}", text


def first_heading(blocks: Sequence[Block]) -> str:
    return next((block.heading for block in blocks if block.level and not block.matter), "")


# Choosing the chapters to speak.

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
    others = (replace(each, number=number) for number, each in enumerate(book.chapters, 1) if number not in numbers)
    return replace(book, chapters=tuple(chosen), passed_over=tuple(others))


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
