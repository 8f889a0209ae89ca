"""A file to a book, by its suffix."""

from pathlib import Path

from varstok.errors import VarstokError
from varstok.files.text_file import read_text
from varstok_tts.jobs.books.book import MAX_SOURCE_BYTES, Book, in_parts
from varstok_tts.text.markup.tags import without_opening_thought

MAX_CHARACTERS = 10_000_000
MAX_CHAPTERS = 5000
HTML_SUFFIXES = (".html", ".htm", ".xhtml")
MARKDOWN_SUFFIXES = (".md", ".markdown")


def read_book(path: Path) -> Book:
    """Any file but EPUB, HTML and Markdown is plain text, and has one chapter."""
    book = _parse(path)
    _check_length(book.characters, path)
    if len(book.chapters) > MAX_CHAPTERS:
        raise VarstokError(f"{path} has over the limit of {MAX_CHAPTERS:,} chapters; split it")
    if not any(character.isalnum() for chapter in book.chapters for part in chapter.parts for character in part):
        raise VarstokError(f"{path} has no text to read; give a file with some words")
    return book


def _parse(path: Path) -> Book:
    suffix = path.suffix.lower()
    if suffix == ".epub":
        from varstok_tts.jobs.books.epub import read_epub

        return read_epub(path)
    text = read_text(path, MAX_SOURCE_BYTES)
    if suffix in HTML_SUFFIXES:
        from varstok_tts.jobs.books.html import read_html

        return read_html(text, path)
    _check_length(len(text), path)
    text = without_opening_thought(text)  # before its headings or its length can cut it in two
    if suffix in MARKDOWN_SUFFIXES:
        from varstok_tts.jobs.books.markdown import read_markdown

        return read_markdown(text, path)
    return Book.of_text(*in_parts(text))


def _check_length(characters: int, path: Path) -> None:
    if characters > MAX_CHARACTERS:
        raise VarstokError(f"{path} has over the limit of {MAX_CHARACTERS:,} characters; split it")
