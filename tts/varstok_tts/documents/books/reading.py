"""A file to a book. Each format's parser is imported when it is needed, so that a plain text starts sooner."""

import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from urllib.parse import unquote

from varstok.errors import VarstokError
from varstok.files.text_file import read_text
from varstok_tts.documents.books.book import MAX_SOURCE_BYTES, Block, Book, chapter_of
from varstok_tts.documents.omissions import Omissions
from varstok_tts.text.markup.tags import without_opening_thought

MAX_CHARACTERS = 10_000_000
MAX_CHAPTERS = 5000
HTML_SUFFIXES = (".html", ".htm", ".xhtml")
MARKDOWN_SUFFIXES = (".md", ".markdown")

_HTML_START = re.compile(r"\s*+(?:<\?xml[^>]*+>\s*+)?<(?:!doctype\s+html|html[\s>])", re.IGNORECASE)
_LONE_NUMERAL = re.compile(r"(?:\A|(?<=\n\n)) *+([IVX])(?= *+\n\n)")
_GUTENBERG = r"(?m)^\*{3} ?%s OF TH(?:E|IS) PROJECT GUTENBERG.*"


def read_book(path: Path, text: str | None = None, chapter_level: int | None = None) -> Book:
    """`text` is the file's, if that has been read. Any file but EPUB, HTML and Markdown has one chapter."""
    omissions = Omissions()
    book = _parse(path, text, omissions, chapter_level)
    parts = [part for chapter in book.chapters for part in chapter.unabridged or chapter.parts]
    _check_length(sum(map(len, parts)), path)
    if len(book.chapters) > MAX_CHAPTERS:
        raise VarstokError(f"{path} has over the limit of {MAX_CHAPTERS:,} chapters; split it")
    is_only_contents = all(each.matter == ("contents",) and not each.parts for each in book.chapters)
    if is_only_contents or not any(character.isalnum() for part in parts for character in part):
        raise VarstokError(f"{path} has no text to read; give a file with some words")
    omissions.warn()
    return book


def is_html(path: Path, text: str) -> bool:
    return path.suffix.lower() in HTML_SUFFIXES or bool(_HTML_START.match(text))


def _parse(path: Path, text: str | None, omissions: Omissions, level: int | None) -> Book:
    if path.suffix.lower() == ".epub":
        from varstok_tts.documents.books.epub import read_epub

        return read_epub(path, omissions, level)
    text = read_text(path, MAX_SOURCE_BYTES) if text is None else text
    if is_html(path, text):
        return _read_html(text, path, omissions, level)
    _check_length(len(text), path)
    text = without_opening_thought(text)  # before its headings or its length can cut it in two
    if path.suffix.lower() in MARKDOWN_SUFFIXES:
        from varstok_tts.documents.books.markdown import read_markdown

        return read_markdown(text, path, omissions, level)
    if level is not None:
        raise VarstokError(f"{path} is plain text, which has no headings; leave out --chapter-level, or name it .md")
    return _read_plain(text)


def _read_html(markup: str, path: Path, omissions: Omissions, level: int | None) -> Book:
    from varstok_tts.documents.books.headings import book_from_headings, with_numerals_in_figures
    from varstok_tts.documents.books.html.page import Page
    from varstok_tts.documents.books.html.styles import Stylesheets

    sheets = Stylesheets(partial(_sheet_beside, path.resolve().parent))
    page = Page(markup, path, sheets, path.name, is_xml=path.suffix.lower() == ".xhtml")
    omissions.add(page.omissions)
    return book_from_headings(with_numerals_in_figures(page.blocks), page.title, page.author, level)


def _sheet_beside(folder: Path, file: str, link: str) -> tuple[str, str] | None:
    """Read a linked style sheet, but only from the page's own folder or below it, where a browser saves them."""
    with suppress(VarstokError, OSError, ValueError):
        sheet = ((folder / file).parent / unquote(link.partition("?")[0])).resolve()
        if sheet.suffix.lower() == ".css" and sheet.is_relative_to(folder) and sheet.is_file():
            return str(sheet), read_text(sheet, MAX_SOURCE_BYTES)
    return None


def _read_plain(text: str) -> Book:
    """Project Gutenberg marks where its licence ends and starts again."""
    if re.search(r"(?m)^ *(?:II|IV|VI|IX|XI)\.? *$", text):  # then I, V or X alone in a paragraph is a heading too
        text = _LONE_NUMERAL.sub(lambda numeral: {"I": "1", "V": "5", "X": "10"}[numeral[1]], text)
    opening, closing = (re.search(_GUTENBERG % word, text) for word in ("START", "END"))
    start = opening.end() if opening else 0
    end = max(start, closing.start()) if closing else len(text)
    blocks = [Block(text[:start], matter="licence"), Block(text[start:end]), Block(text[end:], matter="licence")]
    return Book((chapter_of("", [block for block in blocks if block.text or not block.matter]),))


def _check_length(characters: int, path: Path) -> None:
    if characters > MAX_CHARACTERS:
        raise VarstokError(f"{path} has over the limit of {MAX_CHARACTERS:,} characters; split it")
