"""A file to the book or the cues in it, by its content and its suffix. No model is needed for any of this."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files.text_file import read_text
from varstok_tts.documents.books.book import (
    MAX_SOURCE_BYTES,
    Book,
    Selection,
    named_parts,
    select,
    with_speakers_carried_on,
)
from varstok_tts.documents.books.reading import is_html, read_book
from varstok_tts.documents.foreign_formats import refuse_binary_format, refuse_foreign_format
from varstok_tts.documents.omissions import Skips
from varstok_tts.documents.subtitles import reading as cues
from varstok_tts.documents.subtitles.cues import Cue
from varstok_tts.text.markup.directions import BadDirection
from varstok_tts.text.markup.layout import speakers_in
from varstok_tts.text.pronunciation import spoken_words
from varstok_tts.text.splitting import NoWords, split_text

Document = Book | list[Cue] | Iterator[str]
"""The last is prose that is still arriving."""

# How subtitles, web pages, front matter and other formats start, which can only be read whole.
_NOT_PROSE = re.compile(
    r"\s*(?:WEBVTT|(?:\d+|---)\n|\d+:\d\d[:.]|\[(?:Script|\d|[a-z]{2}:)|[{%]|<(?:[?!]|html|head|body|sami|tt\b))",
    re.IGNORECASE,
)
_MAY_BE_BAD = re.compile(r"(?i)\[ ?(?:pause|take)|<(?:break|voice|phoneme)|\]\(/")


def read_document(path: Path, chapter_level: int | None = None, cast: Collection[str] = ()) -> Document:
    """`cast` is the names whose lines a dub is to tell from the others."""
    suffix = path.suffix.lower()
    if suffix == ".epub":
        return read_book(path, chapter_level=chapter_level)
    refuse_binary_format(path)
    try:
        text = read_text(path, cues.MAX_BYTES if suffix in cues.SUFFIXES else MAX_SOURCE_BYTES)
    except VarstokError:
        if path.is_file():
            refuse_foreign_format(path, "", suffix)
        raise
    return document_of(text, path, chapter_level, cast)


def document_of(text: str, path: Path, chapter_level: int | None = None, cast: Collection[str] = ()) -> Document:
    """`path` names the text in messages, and its suffix counts where the text does not show its format."""
    if not cues.subtitle_format(text):
        is_named = path.suffix.lower() in cues.SUFFIXES
        is_page = is_html(path, text) and re.match(r"\s*<(?!FictionBook|(?i:sami))", text)
        if not is_page and not (is_named and "-->" in text):
            refuse_foreign_format(path, text, path.suffix.lower())
        if not is_named:
            return read_book(path, text, chapter_level)
    if chapter_level is not None:
        raise VarstokError("subtitles have no chapters; leave out --chapter-level")
    return cues.read_cues(path, text, cast)


def arriving_document(texts: Iterator[str], path: Path, cast: Collection[str] = ()) -> Document:
    """Waits for the first word. Prose is then left to arrive, and any other format is read to its end."""
    start = ""
    for text in texts:
        start += text
        if re.search(r"\S\s|[^\x00-\x7f]", start[-len(text) - 1 :]):
            break
    return document_of(start + "".join(texts), path, cast=cast) if _NOT_PROSE.match(start) else chain([start], texts)


def chosen(document: Document, chapters: Selection, cast: Collection[str] = ()) -> Document:
    """What is to be spoken. A fault that would stop the work later on is refused now.

    A name of the `cast` must have a line somewhere, though it may be in a chapter that is not chosen.
    """
    if chapters is not None and not isinstance(document, Book):
        raise VarstokError("subtitles have no chapters; leave out --chapters")
    if isinstance(document, Iterator):
        return document
    if cast:
        document = with_speakers_carried_on(document, cast) if isinstance(document, Book) else document
        _check_cast(document, cast)
    document = select(document, chapters) if isinstance(document, Book) else document
    for name, text in _named_texts(document):
        # A part with no words is skipped when its turn comes.
        with suppress(NoWords), _naming(name):
            if _MAY_BE_BAD.search(text):
                split_text(text, as_written=True, cast=cast)
    return document


def _check_cast(document: Book | list[Cue], cast: Collection[str]) -> None:
    if isinstance(document, Book):
        document = Book(tuple(replace(each, parts=each.unabridged or each.parts) for each in document.chapters))
    unheard = {*cast}
    for name, text in _named_texts(document):
        with _naming(name):
            unheard -= speakers_in(text, cast) if unheard else set()
    if unheard:
        raise VarstokError(
            f"no line is given to {', '.join(map(repr, sorted(unheard)))}; correct the name, or take it out of the cast"
        )


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except BadDirection as error:
        raise BadDirection(f"in {name}, {error}") from error


def _named_texts(document: Document) -> list[tuple[str, str]]:
    if isinstance(document, Book):
        return [(name, text) for _, name, text in named_parts(document)]
    if isinstance(document, list):
        return [(cue.name, cue.script) for cue in document if cue.text]
    return [("the text", "".join(document))]


def preview(document: Document, show: Callable[[str], str] = spoken_words) -> Iterator[str]:
    """Each part or cue as `show` gives it, with the warnings and the refusal that speaking it would give."""
    skips = Skips()
    for name, text in _named_texts(document):
        try:
            shown = show(text)
        except BadDirection:
            raise
        except VarstokError as error:
            skips.skip(name, error)
            continue
        skips.note_speech()
        yield shown
    skips.finish()
