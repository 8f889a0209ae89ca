"""Formats that are not read, each refused by its name and with a way to convert it, so that no markup is spoken."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from varstok.errors import VarstokError

_PANDOC = "convert it with pandoc FILE -o book.epub"
_CALIBRE = "convert it with Calibre's ebook-convert FILE book.epub"
_FFMPEG = "convert it with ffmpeg -i FILE cues.srt"
_EXPORT = "export it as plain text, Markdown or SubRip"


class _Format(NamedTuple):
    name: str
    remedy: str
    suffixes: str = ""
    start: str = ""
    """A pattern for its first characters, or for its first bytes read as Latin-1."""


def _lines(pattern: str) -> str:
    """A regular expression for `pattern` in the first two lines that are not blank, or in the only one."""
    return rf"{pattern}.*(?:\n\s*+{pattern}|\s*+\Z)"


_PROLOG = r"(?:<[?!][^<>]*+>\s*+)*+"
_TIMED_LINES = r"(?:(?!```|~~~).*\n){1,8}?[\d:]{5,9}[,.]\d+ --> [\d:]{5,9}[,.]\d"
_FORMATS = [
    _Format("a PDF", "extract its text with pdftotext FILE book.txt", ".pdf", "%PDF-"),
    _Format("an RTF document", _PANDOC, ".rtf", r"\{\\rtf"),
    _Format("a Word document (DOCX)", _PANDOC, ".docx", r"(?s)PK\x03\x04.*word/"),
    _Format("an OpenDocument text (ODT)", _PANDOC, ".odt .fodt", r"(?s)PK\x03\x04.*opendocument\.text"),
    _Format("an old Word document (DOC)", "save it as HTML or plain text", ".doc", "\xd0\xcf\x11\xe0"),
    _Format("a Kindle book (MOBI or AZW)", _CALIBRE, ".mobi .azw .azw3 .kfx .prc", "(?s).{60}BOOKMOBI"),
    _Format("a FictionBook (FB2)", _CALIBRE, ".fb2", f"{_PROLOG}<FictionBook"),
    _Format("a DjVu document", "extract its text with djvutxt FILE book.txt", ".djvu", "AT&TFORM"),
    _Format("a Pages document", "export it as EPUB", ".pages"),
    _Format("a ZIP archive", "unpack it, or end its name in .epub if it is one", ".zip", r"PK\x03\x04"),
    _Format("a LaTeX document", _PANDOC, ".tex .latex", r"(?:%.*\n\s*+)*+\\documentclass"),
    _Format("reStructuredText", _PANDOC, ".rst"),
    _Format("an Org document", _PANDOC, ".org", r"(?i)#\+title:"),
    _Format("AsciiDoc", "convert it with asciidoctor FILE -o book.html", ".adoc .asciidoc"),
    _Format("a Jupyter notebook", _PANDOC, ".ipynb"),
    _Format("a web archive (MHTML)", "save the page as HTML", ".mht .mhtml .webarchive"),
    _Format("SAMI subtitles", _FFMPEG, ".smi .sami", "(?i)<sami>"),
    _Format("MicroDVD subtitles", _FFMPEG, "", r"(?:.*\n){0,5}? *\{ *\d+ *\} *\{ *\d* *\}"),
    _Format("MPL2 subtitles", _FFMPEG, ".mpl", _lines(r"\[-?\d+\]\[-?\d*\]")),
    _Format("TMPlayer subtitles", "convert it to SubRip (.srt)", "", _lines(r"\d\d?:\d\d:\d\d[:=]")),
    _Format("SubViewer subtitles", _FFMPEG, "", r"\[INFORMATION\]"),
    _Format("Scenarist captions (SCC)", _FFMPEG, ".scc", "Scenarist_SCC"),
    _Format("LRC lyrics", _FFMPEG, ".lrc", r"(?:\[[a-z]+:.*\]\s*+)*+\[\d+:\d\d[.:]\d+\]"),
    _Format(
        "a Whisper transcript with times", "have Whisper write SubRip", "", r"\[[\d:.]{5,12} *--?> *[\d:.]{5,12}\]"
    ),
    _Format("MicroDVD, VobSub, PGS or STL subtitles", "convert it to SubRip (.srt)", ".sub .idx .sup .stl"),
    _Format("subtitles under a heading", "end its name in .srt or .vtt to dub it", "", _TIMED_LINES),
    _Format("JSON", _EXPORT, ".json .json3 .jsonl"),
    _Format("XML", _EXPORT, ".xml .opf .ncx .srv1 .srv2 .srv3 .ytt .usf", r"<\?xml\s(?![^<>]*+>\s*+<speak)"),
]
_BINARY_STARTS = ("%PDF", "PK\x03\x04", "\xd0\xcf", "AT&TFORM")


def refuse_binary_format(path: Path) -> None:
    """Refuse a binary format by its first bytes. A pipe is not looked at, since that would use them up."""
    start = ""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(4096).decode("latin-1")
    if start.startswith(_BINARY_STARTS) or start[60:68] == "BOOKMOBI":
        refuse_foreign_format(path, start, path.suffix.lower())


def refuse_foreign_format(source: object, text: str, suffix: str = "") -> None:
    start = text[:4096].lstrip()
    found = [each for each in _FORMATS if each.start and re.match(each.start, start)]
    named = [each for each in _FORMATS if suffix in each.suffixes.split()]
    # Many formats are ZIP or XML inside, so their suffix tells more than their start.
    found = named + found if found and found[0].name in ("a ZIP archive", "XML") else found + named
    if not found and re.match(r'[{\[][\s{\[]*"', start):
        with suppress(ValueError, RecursionError):
            json.loads(text)
            found = [each for each in _FORMATS if each.name == "JSON"]
    if found:
        raise VarstokError(f"{source} is {found[0].name}, which cannot be read; {found[0].remedy}")
