"""EPUB 2 and 3: the spine in order, in chapters named from the table of contents."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element

from varstok.audio.labels import Picture
from varstok.errors import VarstokError
from varstok_tts.jobs.books.archive import Archive
from varstok_tts.jobs.books.book import Block, Book, Chapter, book_from_headings, chapter_of, first_heading
from varstok_tts.jobs.books.cover import read_cover
from varstok_tts.jobs.books.html import Page

_EPUB_TYPE = "{http://www.idpf.org/2007/ops}type"
_ROLE = "{http://www.idpf.org/2007/opf}role"

Link = tuple[str, str]  # a file, and an id in it or nothing


@dataclass(frozen=True)
class _Item:
    file: str
    media_type: str
    properties: list[str]


def read_epub(path: Path) -> Book:
    try:
        file = zipfile.ZipFile(path)
    except OSError as error:
        raise VarstokError(f"cannot read {path}: {error.strerror}; check the path") from error
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise VarstokError(f"{path} is not an EPUB, or is cut off; download or export it again") from error
    with file:
        package = _Package(Archive(file, path))
        return Book(tuple(package.chapters()), package.title, package.author, package.cover())


class _Package:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        root = archive.xml("META-INF/container.xml").find(".//{*}rootfile[@full-path]")
        if root is None:
            raise archive.broken("it names no package file")
        name, _ = archive.link("", root.attrib["full-path"])
        self._xml = archive.xml(name)
        self._items = {
            item.get("id", ""): _Item(
                archive.link(name, item.attrib["href"])[0],
                item.get("media-type", ""),
                item.get("properties", "").split(),
            )
            for item in self._xml.iterfind("{*}manifest/{*}item[@href]")
        }
        self.title = _text(self._xml.find("{*}metadata//{*}title"))
        self.author = ", ".join(self._authors())

    def chapters(self) -> Iterator[Chapter]:
        """A file that the table of contents leaves out goes on with the chapter before it."""
        blocks: list[Block] = []
        places: dict[Link, int] = {}
        for file in self._spine():
            page = Page(self._archive.text(file), f"{file} in {self._archive.path}")
            places |= {(file, anchor): len(blocks) + place for anchor, place in (page.anchors | {"": 0}).items()}
            blocks += page.blocks
        titles: dict[int, str] = {}
        for title, (file, anchor) in self._contents():
            if (file, anchor) in places:
                titles[places[file, anchor]] = title  # the last one wins, so a chapter does over its part
            elif (file, "") in places:
                titles.setdefault(places[file, ""], title)
        if not titles:
            if len(headed := book_from_headings(blocks, self.title).chapters) > 1:
                yield from headed
                return
            titles = {place: "" for (_, anchor), place in places.items() if not anchor}
        for number, (start, end) in enumerate(pairwise(sorted({0, *titles, len(blocks)})), 1):
            unnamed = f"Chapter {number}" if start in titles else self.title or "Opening"
            yield chapter_of(titles.get(start) or first_heading(blocks[start:end]) or unnamed, blocks[start:end])

    def cover(self) -> Picture | None:
        images = {key: item for key, item in self._items.items() if item.media_type.startswith("image/")}
        declared = [meta.get("content", "") for meta in self._xml.iterfind("{*}metadata//{*}meta[@name='cover']")]
        candidates = [
            *(item for item in images.values() if "cover-image" in item.properties),
            *(images[key] for key in declared if key in images),
            *(item for item in images.values() if item.file.rpartition("/")[2].lower().startswith("cover.")),
        ]
        try:
            return read_cover(self._archive.read(candidates[0].file)) if candidates else None
        except VarstokError as error:
            warnings.warn(f"left out the cover: {error}", stacklevel=1)
            return None

    def _authors(self) -> list[str]:
        """Creators, but not those who only illustrated or translated, if there are others."""
        roles = {meta.get("refines"): _text(meta) for meta in self._xml.iterfind(".//{*}meta[@property='role']")}
        creators = [each for each in self._xml.iterfind("{*}metadata//{*}creator") if _text(each)]
        writers = [each for each in creators if each.get(_ROLE, roles.get(f"#{each.get('id')}", "aut")) == "aut"]
        return [*map(_text, writers or creators)]

    def _spine(self) -> list[str]:
        files = []
        for reference in self._xml.iterfind("{*}spine/{*}itemref"):
            if not (item := self._items.get(reference.get("idref", ""))):
                raise self._archive.broken(f"its spine names {reference.get('idref')!r}, which it does not have")
            is_text = "nav" not in item.properties and not item.media_type.startswith("image/")
            if is_text and reference.get("linear") != "no":
                files.append(item.file)
        files = list(dict.fromkeys(files))
        self._archive.check_size(files)
        return files

    def _contents(self) -> list[tuple[str, Link]]:
        """From EPUB 3's navigation page or EPUB 2's NCX. A book can be read without either."""
        navs = [(item.file, _nav_links) for item in self._items.values() if "nav" in item.properties]
        ncxs = [(item.file, _ncx_links) for item in self._items.values() if "dtbncx" in item.media_type]
        for file, links_of in [*navs[:1], *ncxs[:1]]:
            with suppress(VarstokError):
                if links := list(links_of(self._archive.xml(file))):
                    return [(title, self._archive.link(file, href)) for title, href in links]
        return []


def _nav_links(root: Element) -> Iterator[tuple[str, str]]:
    navs = sorted(root.iterfind(".//{*}nav"), key=lambda nav: "toc" not in nav.get(_EPUB_TYPE, "").split())
    for nav in navs[:1]:
        yield from ((_text(link), link.attrib["href"]) for link in nav.iterfind(".//{*}a[@href]"))


def _ncx_links(root: Element) -> Iterator[tuple[str, str]]:
    for point in root.iterfind("{*}navMap//{*}navPoint"):
        if (content := point.find("{*}content[@src]")) is not None:
            yield _text(point.find("{*}navLabel")), content.attrib["src"]


def _text(element: Element | None) -> str:
    return "" if element is None else " ".join("".join(element.itertext()).split())
