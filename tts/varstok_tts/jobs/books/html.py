"""HTML and XHTML to the paragraphs and headings that a reader would see."""

import re
from collections import Counter
from html.parser import HTMLParser

from varstok.errors import VarstokError
from varstok_tts.jobs.books.book import Block, Book, book_from_headings
from varstok_tts.text.english.rules import word_set
from varstok_tts.text.markup.plain import PlainText
from varstok_tts.text.markup.tags import BLOCKS, VOID, raised

_LEVELS = {f"h{level}": level for level in range(1, 7)}
_CLOSED_BY_THE_NEXT = word_set("p li dd dt td th tr rt rp")
_UNREAD = word_set("title script style template noscript nav svg rt rp annotation select iframe audio video")
_UNREAD_ROLES = word_set("pagebreak noteref doc-pagebreak doc-noteref doc-backlink navigation")
_NOTE_MARK = re.compile(r"(\[\w{1,3}\])|\[?\w{0,3}\]?")
_INVISIBLE = re.compile(r"display\s*:\s*none|visibility\s*:\s*hidden")


class Page(HTMLParser):
    def __init__(self, markup: str, source: object) -> None:
        super().__init__()
        self.blocks: list[Block] = []
        self.anchors: dict[str, int] = {}
        """For each id, the number of its block."""
        self.title = self.author = ""
        self._words: list[str] = []
        self._open: list[tuple[str, bool, int]] = []  # each tag, whether it is unread, and the heading level in it
        self._open_counts: Counter[str] = Counter()
        try:
            # A last tag flushes the text. `close` would too, but takes quadratic time over tags that never end.
            self.feed(f"{markup}\n<hr>")
        except AssertionError as error:
            raise VarstokError(f"{source} is not HTML that can be read; export it again") from error
        self._end_block()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = {name: value or "" for name, value in attrs}
        if tag in _CLOSED_BY_THE_NEXT and self._open and self._open[-1][0] == tag:
            self.handle_endtag(tag)
        if tag in BLOCKS:
            self._end_block()
        elif tag == "br":
            self._words.append(" ")
        elif tag in ("td", "th") and "".join(self._words[-2:]).strip():
            self._words.append(", ")
        elif tag == "meta" and attributes.get("name", "").lower() == "author":
            self.author = attributes.get("content", "")
        for name in {"id", "name"} & attributes.keys():
            self.anchors.setdefault(attributes[name], len(self.blocks))
        if tag not in VOID:
            _, unread, level = self._innermost
            self._open.append((tag, unread or _is_unread(tag, attributes), _LEVELS.get(tag, level)))
            self._open_counts[tag] += 1

    def handle_endtag(self, tag: str) -> None:
        if tag in BLOCKS:
            self._end_block()
        while self._open_counts[tag]:
            closed = self._open.pop()[0]
            self._open_counts[closed] -= 1
            if closed == tag:
                break

    def handle_data(self, data: str) -> None:
        tag, unread, _ = self._innermost
        if not unread and not self._is_note_mark(data):
            self._words.append(raised(data) if self._open_counts["sup"] else data)
        elif tag == "title" and not self._open_counts["svg"]:
            self.title = self.title or " ".join(data.split())

    def unknown_decl(self, data: str) -> None:
        if data.startswith("CDATA["):
            self.handle_data(data.removeprefix("CDATA["))

    @property
    def _innermost(self) -> tuple[str, bool, int]:
        return self._open[-1] if self._open else ("", False, 0)

    def _is_note_mark(self, data: str) -> bool:
        mark = _NOTE_MARK.fullmatch(data.strip()) if self._open_counts["a"] else None
        return bool(mark and (mark[1] or self._open_counts["sup"]))

    def _end_block(self) -> None:
        text, level = " ".join("".join(self._words).split()), self._innermost[2]
        self._words.clear()
        if any(map(str.isalnum, text)):
            self.blocks.append(Block(PlainText(text), level, text if level else ""))


def read_html(markup: str, source: object) -> Book:
    page = Page(markup, source)
    return book_from_headings(page.blocks, page.title, page.author)


def _is_unread(tag: str, attributes: dict[str, str]) -> bool:
    roles = " ".join(attributes.get(name, "") for name in ("epub:type", "role")).split()
    is_page_number = tag == "span" and "pagenum" in attributes.get("class", "").split()  # as Project Gutenberg has it
    hidden = "hidden" in attributes or _INVISIBLE.search(attributes.get("style", ""))
    return bool(tag in _UNREAD or hidden or is_page_number or _UNREAD_ROLES.intersection(roles))
