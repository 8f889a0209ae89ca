"""A file to the book or the cues in it, by its content and its suffix. No model is needed for any of this."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files.text_file import read_text
from varstok_tts.jobs.books.book import MAX_SOURCE_BYTES, Book, named_parts
from varstok_tts.jobs.books.reading import is_html, read_book
from varstok_tts.jobs.books.selection import Selection, select
from varstok_tts.jobs.cues import reading as cues
from varstok_tts.jobs.cues.cue import Cue
from varstok_tts.jobs.foreign_formats import refuse_binary_format, refuse_foreign_format
from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.markup.pauses import BadPause
from varstok_tts.text.markup.plain import PlainText
from varstok_tts.text.normalizer import normalize
from varstok_tts.text.splitting import split_text

Document = Book | list[Cue] | Iterator[str]
"""The last is prose that is still arriving."""

# How subtitles, web pages, front matter and other formats start, which can only be read whole.
_NOT_PROSE = re.compile(
    r"\s*(?:WEBVTT|(?:\d+|---)\n|\d+:\d\d[:.]|\[(?:Script|\d|[a-z]{2}:)|[{%]|<(?:[?!]|html|head|body|sami|tt\b))",
    re.IGNORECASE,
)


def read_document(path: Path) -> Document:
    suffix = path.suffix.lower()
    if suffix == ".epub":
        return read_book(path)
    refuse_binary_format(path)
    try:
        text = read_text(path, cues.MAX_BYTES if suffix in cues.SUFFIXES else MAX_SOURCE_BYTES)
    except VarstokError:
        if path.is_file():
            refuse_foreign_format(path, "", suffix)
        raise
    return document_of(text, path)


def document_of(text: str, path: Path) -> Document:
    """`path` names the text in messages, and its suffix counts where the text does not show its format."""
    if not cues.subtitle_format(text):
        is_named = path.suffix.lower() in cues.SUFFIXES
        is_page = is_html(path, text) and re.match(r"\s*<(?!FictionBook|(?i:sami))", text)
        if not is_page and not (is_named and "-->" in text):
            refuse_foreign_format(path, text, path.suffix.lower())
        if not is_named:
            return read_book(path, text)
    return cues.read_cues(path, text)


def arriving_document(texts: Iterator[str], path: Path) -> Document:
    """Waits for the first word. Prose is then left to arrive, and any other format is read to its end."""
    start = ""
    for text in texts:
        start += text
        if re.search(r"\S\s|[^\x00-\x7f]", start[-len(text) - 1 :]):
            break
    return document_of(start + "".join(texts), path) if _NOT_PROSE.match(start) else chain([start], texts)


def chosen(document: Document, chapters: Selection) -> Document:
    """What is to be spoken. A fault that would stop the work later on is refused now."""
    if not isinstance(document, Book):
        if chapters is not None:
            raise VarstokError("subtitles have no chapters; leave out --chapters")
        return document
    book = select(document, chapters)
    for _, name, text in named_parts(book):
        try:
            if re.search(r"(?i)\[ ?pause|<break", text):
                split_text(text, english=False)
        except BadPause as error:
            raise BadPause(f"in {name}, {error}") from error
        except VarstokError:  # a part with no words is skipped when its turn comes
            continue
    return book


def spoken_words(document: Document, lexicon: Lexicon | None = None) -> Iterator[str]:
    """Each part or cue as `normalize` gives it."""
    if isinstance(document, Book):
        texts = [text for _, _, text in named_parts(document)]
    elif isinstance(document, list):
        texts = [PlainText(cue.text) for cue in document]
    else:
        texts = ["".join(document)]
    return filter(None, (normalize(text, lexicon) for text in texts))
