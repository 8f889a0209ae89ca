"""EPUB 2 and 3: the spine in order, in chapters named from the table of contents."""

import html
import posixpath
import re
import unicodedata
import warnings
import zipfile
import zlib
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from selectolax.lexbor import LexborNode

from varstok.audio.labels import Picture
from varstok.errors import VarstokError
from varstok.files.text_file import decode_text
from varstok_tts.documents.books.book import (
    MAX_SOURCE_BYTES,
    PART_CHARACTERS,
    Block,
    Book,
    Chapter,
    chapters_of,
    first_heading,
)
from varstok_tts.documents.books.cover import read_cover
from varstok_tts.documents.books.headings import book_from_headings, with_numerals_in_figures
from varstok_tts.documents.books.html.page import Page
from varstok_tts.documents.books.html.parsing import parse, text_of
from varstok_tts.documents.books.html.roles import MATTER
from varstok_tts.documents.books.html.styles import Stylesheets
from varstok_tts.documents.omissions import Omissions

# The files in an EPUB, read within limits. Nothing is unpacked to disk.

MAX_UNPACKED_BYTES = 512 << 20
MAX_XML_BYTES = 8 << 20

_UTF8_FLAG = 0x800
_ENTITY_OR_CDATA = re.compile(r"&(?:#?\w{1,32};)?|(<!\[CDATA\[.*?(?:\]\]>|\Z))", re.DOTALL)
_ENCRYPTION = "META-INF/encryption.xml"
_LICENCES = ("rights.xml", "META-INF/rights.xml", "META-INF/sinf.xml", "META-INF/license.lcpl")


class Archive:
    def __init__(self, file: zipfile.ZipFile, path: Path) -> None:
        self.path, self._file = path, file
        if sum(entry.file_size for entry in file.infolist()) > MAX_UNPACKED_BYTES:
            raise VarstokError(f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES >> 20} MiB; split it")
        for entry in file.infolist():
            if not entry.flag_bits & _UTF8_FLAG:  # EPUB's names are UTF-8 whether or not they say so
                with suppress(UnicodeError):
                    entry.filename = entry.filename.encode("cp437").decode()
        self._exact = {entry.filename: entry for entry in file.infolist()}
        self._entries = {_folded(name): entry for name, entry in self._exact.items()}
        # Unlocked books list their fonts here too, so only what is read counts.
        self._encrypted: set[str] = set()
        if _ENCRYPTION in self:
            references = self.xml(_ENCRYPTION).iterfind(".//{*}CipherReference")
            self._encrypted = {self.link("", each.get("URI", ""))[0] for each in references}

    def __contains__(self, name: str) -> bool:
        return _folded(name) in self._entries

    def link(self, base: str, href: str) -> tuple[str, str]:
        """The file and the fragment that `href` means within the file `base`."""
        target, _, fragment = href.strip().partition("#")
        name = posixpath.normpath(posixpath.join(posixpath.dirname(base), unquote(target))) if target else base
        name = name.lstrip("/")
        return self._entry(name).filename if name in self else name, unquote(fragment)

    def check_size(self, names: list[str], limit: int = MAX_SOURCE_BYTES) -> None:
        if sum(self._entry(name).file_size for name in names) > limit:
            raise VarstokError(f"the text of {self.path} unpacks to over the limit of {limit >> 20} MiB; split it")

    def read(self, name: str) -> bytes:
        entry = self._entry(name)
        if entry.flag_bits & 1 or entry.filename in self._encrypted:
            raise self._locked()
        # EPUB allows no other method, and zipfile unpacks those without a bound.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise self.broken(f"{name} is packed in an unknown way")
        try:
            with self._file.open(entry) as file:
                return file.read(entry.file_size)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError) as error:
            raise self.broken(f"{name} cannot be unpacked") from error

    def text(self, name: str) -> str:
        content = self.read(name)
        try:
            return decode_text(content)
        except VarstokError as error:
            locked = any(licence in self for licence in _LICENCES)
            raise self._locked() if locked else self.broken(f"{name} is not text") from error

    def xml(self, name: str) -> Element:
        self.check_size([name], MAX_XML_BYTES)
        # This admits HTML's entities and bare ampersands, which books have, and leaves a file's own unexpanded.
        text = _ENTITY_OR_CDATA.sub(lambda found: found[1] or html.escape(html.unescape(found[0])), self.text(name))
        try:
            return ElementTree.fromstring(text.lstrip())
        except (ElementTree.ParseError, ValueError) as error:
            raise self.broken(f"{name} is not XML") from error

    def broken(self, cause: str) -> VarstokError:
        return VarstokError(f"{self.path} is a broken EPUB: {cause[:200]}; download or export it again")

    def _locked(self) -> VarstokError:
        return VarstokError(f"{self.path} is locked by DRM or a password; give an unlocked copy")

    def _entry(self, name: str) -> zipfile.ZipInfo:
        if name not in self:
            raise self.broken(f"it has no {name}")
        return self._exact.get(name) or self._entries[_folded(name)]


def _folded(name: str) -> str:
    """Books made on Windows or macOS spell one file's name in several ways."""
    return unicodedata.normalize("NFC", name).replace("\\", "/").lower()


# An EPUB's package file: its labels, its cover and the order of its pages.

_ROLE = "{http://www.idpf.org/2007/opf}role"
_LONGEST_FALLBACK = 10


@dataclass(frozen=True)
class Item:
    file: str
    media_type: str
    properties: list[str]
    fallback: str

    @property
    def is_page(self) -> bool:
        has_type = any(name in self.media_type for name in ("html", "svg", "dtbook", "oeb1-document"))
        return has_type or self.file.lower().endswith((".html", ".htm", ".xhtml"))


@dataclass(frozen=True)
class SpineEntry:
    file: str
    """The name that links use."""
    shown: Item
    """The entry's own item, or the first of its fallbacks that is a page."""
    is_linear: bool


class Package:
    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        root = archive.xml("META-INF/container.xml").find(".//{*}rootfile[@full-path]")
        if root is None:
            raise archive.broken("it names no package file")
        self.file, _ = archive.link("", root.attrib["full-path"])
        self.xml = archive.xml(self.file)
        self.items = {
            item.get("id", ""): Item(
                archive.link(self.file, item.attrib["href"])[0],
                item.get("media-type", ""),
                item.get("properties", "").split(),
                item.get("fallback", ""),
            )
            for item in self.xml.iterfind("{*}manifest/{*}item[@href]")
        }
        self.title = text_in(self.xml.find("{*}metadata//{*}title"))
        self.author = ", ".join(self._authors())

    def spine(self) -> Iterator[SpineEntry]:
        for reference in self.xml.iterfind("{*}spine/{*}itemref"):
            if not (item := self.items.get(reference.get("idref", ""))):
                raise self.archive.broken(f"its spine names {reference.get('idref')!r}, which it does not have")
            chain = [item]
            while chain[-1].fallback and chain[-1].fallback in self.items and len(chain) < _LONGEST_FALLBACK:
                chain.append(self.items[chain[-1].fallback])
            shown = next((each for each in chain if each.is_page), item)
            yield SpineEntry(item.file, shown, reference.get("linear") != "no")

    def cover(self) -> Picture | None:
        images = {key: item for key, item in self.items.items() if item.media_type.startswith("image/")}
        declared = [meta.get("content", "") for meta in self.xml.iterfind("{*}metadata//{*}meta[@name='cover']")]
        candidates = [
            *(item for item in images.values() if "cover-image" in item.properties),
            *(images[key] for key in declared if key in images),
            *(item for item in images.values() if item.file.rpartition("/")[2].lower().startswith("cover.")),
        ]
        candidates.sort(key=lambda item: item.is_page)  # no audio file holds an SVG
        try:
            return read_cover(self.archive.read(candidates[0].file)) if candidates else None
        except VarstokError as error:
            warnings.warn(f"left out the cover: {error}", stacklevel=1)
            return None

    def _authors(self) -> list[str]:
        """Creators, but not those who only illustrated or translated, if there are others."""
        metas = self.xml.iterfind(".//{*}meta[@property='role']")
        roles = [(meta.get("refines", "").lstrip("#"), text_in(meta)) for meta in metas]
        others = {name for name, _ in roles} - {name for name, role in roles if role == "aut"}
        creators = [each for each in self.xml.iterfind("{*}metadata//{*}creator") if text_in(each)]
        writers = [each for each in creators if each.get(_ROLE, "aut") == "aut" and each.get("id") not in others]
        return [*map(text_in, writers or creators)]


def text_in(element: Element | None) -> str:
    return "" if element is None else " ".join("".join(element.itertext()).split())


# An EPUB's table of contents and landmarks, from EPUB 3's navigation page or from EPUB 2's NCX and guide.

Link = tuple[str, str]  # a file, and an id in it or nothing


class Navigation:
    """A book can be read without any of it, so what is broken here is passed over."""

    def __init__(self, package: Package) -> None:
        self._archive = package.archive
        self.contents: list[tuple[str, Link]] = []
        """Each entry's title and place."""
        self.matter: list[tuple[str, Link]] = []
        """The kind and the place of each piece of front or back matter."""
        for reference in package.xml.iterfind("{*}guide/{*}reference[@href]"):
            self._add_landmark(reference.get("type", ""), package.file, reference.attrib["href"])
        for item in [item for item in package.items.values() if "nav" in item.properties][:1]:
            with suppress(VarstokError):
                self._read_page(item.file)
        for item in [item for item in package.items.values() if "dtbncx" in item.media_type][:1]:
            with suppress(VarstokError):
                self.contents = self.contents or [*self._ncx_entries(item.file)]

    def _read_page(self, file: str) -> None:
        self._archive.check_size([file], MAX_XML_BYTES)
        tree = parse(self._archive.text(file), file)
        navs = sorted(tree.css("nav"), key=lambda nav: "toc" not in nav.attrs.sget("epub:type").split())
        for link in navs[0].css("a[href]") if navs else ():
            self.contents.append((_label(link), self._archive.link(file, link.attrs.sget("href"))))
        for link in tree.css(r'nav[epub\:type~="landmarks"] a[href]'):
            self._add_landmark(link.attrs.sget("epub:type"), file, link.attrs.sget("href"))

    def _ncx_entries(self, file: str) -> Iterator[tuple[str, Link]]:
        for point in self._archive.xml(file).iterfind("{*}navMap//{*}navPoint"):
            if (content := point.find("{*}content[@src]")) is not None:
                yield text_in(point.find("{*}navLabel")), self._archive.link(file, content.attrib["src"])

    def _add_landmark(self, types: str, file: str, href: str) -> None:
        names = (name.removeprefix("other.") for name in types.lower().split())
        self.matter += [(MATTER[name], self._archive.link(file, href)) for name in names if name in MATTER]


def _label(link: LexborNode) -> str:
    for annotation in link.css("rt, rp"):
        annotation.decompose()
    pictures = " ".join(picture.attrs.sget("alt") for picture in link.css("img"))
    return text_of(link) or " ".join((pictures.strip() or link.attrs.sget("title")).split())


# The book, from those three.

_LONGEST_ENTRY = 300


def read_epub(path: Path, omissions: Omissions, level: int | None) -> Book:
    try:
        file = zipfile.ZipFile(path)
    except OSError as error:
        raise VarstokError(f"cannot read {path}: {error.strerror}; check the path") from error
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise VarstokError(f"{path} is not an EPUB, or is cut off; download or export it again") from error
    with file:
        package = Package(Archive(file, path))
        return Book(_Spine(package, omissions).chapters(level), package.title, package.author, package.cover())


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

    def chapters(self, level: int | None) -> tuple[Chapter, ...]:
        """A `level` of headings overrules the contents. A file that they leave out goes on with the last chapter."""
        titles = self._titles()
        self._mark_matter(sorted({*titles, *self._file_starts(), len(self._blocks)}))
        blocks = with_numerals_in_figures(self._blocks)
        if level is not None:
            return book_from_headings(blocks, self._package.title, level=level).chapters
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
            self._archive.check_size([name])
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
