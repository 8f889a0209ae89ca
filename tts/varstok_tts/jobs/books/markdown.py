"""Markdown to chapters. Their text stays Markdown, which the synthesizer reads."""

import re
from itertools import pairwise

from markdown_it import MarkdownIt

from varstok_tts.jobs.books.book import Block, Book, book_from_headings, first_heading
from varstok_tts.jobs.books.html import Page

_FRONT_MATTER = re.compile(r"\s*---[ \t]*\n([\w-]+:.*?\n)(?:---|\.\.\.)[ \t]*(?:\n|\Z)", re.DOTALL)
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
    return book_from_headings(blocks, fields.get("title", ""), fields.get("author", ""))


def _field_text(value: str) -> str:
    """A YAML string, or a list of them."""
    items = (item.strip() for item in re.split(r"\n[ \t]*- ", value))
    return ", ".join(re.sub(r"^([\"'])(.*)\1$|^\[(.*)\]$", r"\2\3", item) for item in items if item)
