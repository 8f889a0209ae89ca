"""Markdown to chapters. Their text stays Markdown, which the synthesizer reads."""

import re
from dataclasses import replace
from itertools import pairwise

from markdown_it import MarkdownIt

from varstok_tts.jobs.books.book import Block, Book, book_from_headings, first_heading
from varstok_tts.jobs.books.html import Page

_FRONT_MATTER = re.compile(r"\s*---[ \t]*\n([\w-]+:.*?\n)(?:---|\.\.\.)[ \t]*(?:\n|\Z)", re.DOTALL)
_LINK_TARGET = re.compile(r"^\[([^^\[\]\n][^\[\]\n]{0,199})\]: *<?(?:\w+://|\.*/|#)\S{1,300}", re.MULTILINE)
_FIELD = re.compile(r"^(title|author):(.*(?:\n[ \t]*- .*)*)", re.MULTILINE | re.IGNORECASE)


def read_markdown(text: str, source: object) -> Book:
    fields = {}
    if front := _FRONT_MATTER.match(text):
        fields = {name.lower(): _field_text(value) for name, value in _FIELD.findall(front[1])}
        text = text[front.end() :]
    lines, parser = text.split("\n"), MarkdownIt()
    blocks, done = [], 0

    def add_text(stop: int) -> None:
        if (between := "\n".join(lines[done:stop]).strip("\n")).strip():
            blocks.append(Block(between))

    for token, content in pairwise(MarkdownIt().disable("inline").parse(text)):
        if token.type == "heading_open" and token.level == 0 and token.map:
            add_text(token.map[0])
            heading = first_heading(Page(f"<h1>{parser.renderInline(content.content)}</h1>", source).blocks)
            blocks.append(Block(f"# {' '.join(content.content.split())}", int(token.tag[1]), heading))
            done = token.map[1]
    add_text(len(lines))
    book = book_from_headings(blocks, fields.get("title", ""), fields.get("author", ""))
    targets = {found[1].casefold(): found[0] for found in _LINK_TARGET.finditer(text)}
    chapters = (
        replace(each, parts=tuple(_with_targets(part, targets) for part in each.parts)) for each in book.chapters
    )
    return replace(book, chapters=tuple(chapters))


def _with_targets(part: str, targets: dict[str, str]) -> str:
    """`[words][name]` is a link only where its target is known, and that is often given in the last chapter."""
    names = dict.fromkeys(name.casefold() for name in re.findall(r"\[([^\[\]]{1,200})\]", part))
    return "\n\n".join([part, *(targets[name] for name in names if name in targets and targets[name] not in part)])


def _field_text(value: str) -> str:
    """A YAML string, or a list of them."""
    items = (item.strip() for item in re.split(r"\n[ \t]*- ", value))
    return ", ".join(re.sub(r"^([\"'])(.*)\1$|^\[(.*)\]$", r"\2\3", item) for item in items if item)
