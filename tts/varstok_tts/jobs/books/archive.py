"""The files in an EPUB, read within limits. Nothing is unpacked to disk."""

import html
import posixpath
import re
import unicodedata
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from varstok.errors import VarstokError
from varstok.files.text_file import decode_text
from varstok_tts.jobs.books.book import MAX_SOURCE_BYTES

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
