"""An EPUB's package file: its labels, its cover and the order of its pages."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from varstok.audio.labels import Picture
from varstok.errors import VarstokError
from varstok_tts.jobs.books.archive import Archive
from varstok_tts.jobs.books.cover import read_cover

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
