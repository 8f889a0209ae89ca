"""EPUB 2 and 3: the spine in order, in chapters named from the table of contents."""

import zipfile
from bisect import bisect_right
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

from varstok.errors import VarstokError
from varstok_tts.jobs.books.archive import Archive
from varstok_tts.jobs.books.book import PART_CHARACTERS, Block, Book, Chapter, chapters_of, first_heading
from varstok_tts.jobs.books.headings import book_from_headings, with_numerals_in_figures
from varstok_tts.jobs.books.html.page import Page
from varstok_tts.jobs.books.html.styles import MAX_SHEET_BYTES, Stylesheets
from varstok_tts.jobs.books.navigation import Link, Navigation
from varstok_tts.jobs.books.package import Package
from varstok_tts.jobs.omissions import Omissions

_LONGEST_ENTRY = 300


def read_epub(path: Path, omissions: Omissions) -> Book:
    try:
        file = zipfile.ZipFile(path)
    except OSError as error:
        raise VarstokError(f"cannot read {path}: {error.strerror}; check the path") from error
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise VarstokError(f"{path} is not an EPUB, or is cut off; download or export it again") from error
    with file:
        package = Package(Archive(file, path))
        return Book(_Spine(package, omissions).chapters(), package.title, package.author, package.cover())


class _Spine:
    """The blocks of all pages in one row, and where each link leads in it."""

    def __init__(self, package: Package, omissions: Omissions) -> None:
        self._package, self._archive, self._navigation = package, package.archive, Navigation(package)
        self._blocks: list[Block] = []
        self._places: dict[Link, int] = {}  # in the order of reading
        self._ends: dict[str, int] = {}  # by page
        self._sheet_text = cache(self._read_sheet)
        self._sheets = Stylesheets(self._linked_sheet)
        self._anchors: dict[str, set[str]] = defaultdict(set)
        for _, (file, anchor) in self._navigation.contents + self._navigation.matter:
            self._anchors[file].add(anchor)
        self._read(omissions)

    def chapters(self) -> tuple[Chapter, ...]:
        """A file that the table of contents leaves out goes on with the chapter before it."""
        titles = self._titles()
        self._mark_matter(sorted({*titles, *self._file_starts(), len(self._blocks)}))
        blocks = with_numerals_in_figures(self._blocks)
        if not titles:
            if len(headed := book_from_headings(blocks, self._package.title).chapters) > 1:
                return headed
            titles = {start: "" for start in self._file_starts() if start < len(blocks) and not blocks[start].matter}
        for number, (start, end) in enumerate(pairwise(sorted({*titles, len(blocks)})), 1):
            titles[start] = titles[start] or first_heading(blocks[start:end]) or f"Chapter {number}"
        return chapters_of(blocks, titles, self._package.title or "Opening")

    def _read(self, omissions: Omissions) -> None:
        spine = [*self._package.spine()]
        entries = [*{(entry.shown.file, entry.is_linear): entry for entry in spine}.values()]
        omissions.count("repeated page", len(spine) - len(entries))
        pages = [each.shown.file for each in entries if each.shown.is_page]
        self._archive.check_size([file for file in pages if file in self._archive])
        for entry in entries:
            item, first = entry.shown, len(self._blocks)
            if not item.is_page:
                omissions.count("picture" if item.media_type.startswith("image/") else "foreign file")
            elif not entry.is_linear:
                with suppress(VarstokError):
                    omissions.count("non-linear page", bool(self._page(item.file).blocks))
            if not entry.is_linear:
                continue
            self._places |= {(entry.file, ""): first, (item.file, ""): first}
            if item.is_page:
                page = self._page(item.file)
                self._places |= {(item.file, anchor): first + place for anchor, place in page.anchors.items()}
                # Beside its lists a navigation page has at most a heading, unless it is a page of the book too.
                is_contents = "nav" in item.properties and all(each.matter or each.level for each in page.blocks)
                self._blocks += [replace(each, matter="contents") if is_contents else each for each in page.blocks]
                self._ends[item.file] = len(self._blocks)
                omissions.add(page.omissions)

    def _page(self, file: str) -> Page:
        source = f"{file} in {self._archive.path}"
        return Page(self._archive.text(file), source, self._sheets, file, self._anchors[file], is_xml=True)

    def _linked_sheet(self, file: str, link: str) -> tuple[str, str]:
        name = self._archive.link(file, link)[0]
        return name, self._sheet_text(name)

    def _read_sheet(self, name: str) -> str:
        with suppress(VarstokError):
            self._archive.check_size([name], MAX_SHEET_BYTES)
            return self._archive.text(name)
        return ""

    def _file_starts(self) -> list[int]:
        return [place for (_, anchor), place in self._places.items() if not anchor]

    def _titles(self) -> dict[int, str]:
        """The chapters' titles, from the table of contents.

        Of entries that lead to the same text, the nearest to it wins: a chapter does over a picture or its part.
        """
        order = {link: number for number, link in enumerate(self._places)}
        found = sorted((each for each in self._navigation.contents if each[1] in order), key=lambda e: order[e[1]])
        titles = {self._places[link]: title for title, link in found}
        for title, (file, anchor) in self._navigation.contents:  # an entry whose id is not there stands for its file
            if (file, "") in self._places and (file, anchor) not in order:
                titles.setdefault(self._places[file, ""], title)
        return {place: title for place, title in titles.items() if place < len(self._blocks)}

    def _mark_matter(self, bounds: list[int]) -> None:
        """A landmark gives only the start. So that it costs no story, what follows must look like such matter."""
        for kind, link in dict.fromkeys(self._navigation.matter):
            start = self._places.get(link, len(self._blocks))
            if start >= self._ends.get(link[0], 0) or self._blocks[start].matter:
                continue
            run = self._blocks[start : bounds[bisect_right(bounds, start)]]
            lengths = [len(line) for block in run for line in block.text.splitlines()]
            is_short = (
                max(lengths) <= _LONGEST_ENTRY if kind in ("contents", "index") else sum(lengths) < PART_CHARACTERS
            )
            if is_short and not any(block.matter for block in run):
                self._blocks[start : start + len(run)] = [replace(block, matter=kind) for block in run]
