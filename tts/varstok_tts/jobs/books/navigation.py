"""An EPUB's table of contents and landmarks, from EPUB 3's navigation page or from EPUB 2's NCX and guide."""

from collections.abc import Iterator
from contextlib import suppress

from selectolax.lexbor import LexborNode

from varstok.errors import VarstokError
from varstok_tts.jobs.books.archive import MAX_XML_BYTES
from varstok_tts.jobs.books.html.parsing import parse, text_of
from varstok_tts.jobs.books.html.roles import MATTER
from varstok_tts.jobs.books.package import Package, text_in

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
