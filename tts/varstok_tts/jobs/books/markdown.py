"""Markdown to chapters. Their text stays Markdown, which the synthesizer reads."""

import re
from dataclasses import replace
from itertools import pairwise

from markdown_it import MarkdownIt

from varstok_tts.jobs.books.book import Block, Book, first_heading
from varstok_tts.jobs.books.front_matter import split_front_matter
from varstok_tts.jobs.books.headings import book_from_headings, with_numerals_in_figures
from varstok_tts.jobs.books.html.page import Page
from varstok_tts.jobs.omissions import Omissions

_LINK_TARGET = re.compile(r"^\[([^^\[\]\n][^\[\]\n]{0,199})\]: *<?(?:\w+://|\.*/|#)\S{1,300}", re.MULTILINE)
# Pandoc's and kramdown's additions.
_ATTRIBUTES = r"""\{:? *+(?:(?:[#.][A-Za-z][\w:.-]*+|-|[\w-]++=(?:"[^"\n]{0,200}"|[^\s{}]++)) *+){1,20}\}"""
_LAYOUT = re.compile(
    rf"(?<=[\])`]){_ATTRIBUTES}|^ *(?:{_ATTRIBUTES}|:{{3,}}+ *+(?:{_ATTRIBUTES}|[\w-]++)? *+:*+"
    r"|\\(?:newpage|pagebreak|clearpage|cleardoublepage|tableofcontents|maketitle|(?:front|main|back)matter)) *$",
    re.MULTILINE,
)
_SPAN = re.compile(rf"(?<!!)\[([^\[\]\n]{{1,300}})\]{_ATTRIBUTES}")
_NOTE = re.compile(
    r"^\[\^[^\s\[\]]{1,40}\]:.*(?:\n(?!\[\^|#)\S.*|\n++(?: {2,}|\t).*)*+|\^\[[^\[\]]{1,2000}\]", re.MULTILINE
)


def read_markdown(text: str, source: object, omissions: Omissions) -> Book:
    title, author, text = split_front_matter(text)
    text, notes = _NOTE.subn("", _LAYOUT.sub("", _SPAN.sub(r"\1", text)))
    omissions.count("note", notes)
    book = book_from_headings(with_numerals_in_figures(_blocks(text, source)), title, author)
    targets = {found[1].casefold(): found[0] for found in _LINK_TARGET.finditer(text)}

    def linked(parts: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(_with_targets(part, targets) for part in parts)

    chapters = (replace(each, parts=linked(each.parts), unabridged=linked(each.unabridged)) for each in book.chapters)
    return replace(book, chapters=tuple(chapters))


def _blocks(text: str, source: object) -> list[Block]:
    """Each heading, and all that is between two of them."""
    lines, parser = text.split("\n"), MarkdownIt()
    blocks, done = [], 0

    def add_text(stop: int) -> None:
        if (between := "\n".join(lines[done:stop]).strip("\n")).strip():
            blocks.append(Block(between))

    for token, content in pairwise(MarkdownIt().disable("inline").parse(text)):
        if token.type == "heading_open" and token.level == 0 and token.map:
            add_text(token.map[0])
            written = re.sub(rf"(?: #+)? ?{_ATTRIBUTES}$", "", " ".join(content.content.split()))
            heading = first_heading(Page(f"<h1>{parser.renderInline(written)}</h1>", source).blocks)
            blocks.append(Block(f"# {written}", int(token.tag[1]), heading))
            done = token.map[1]
    add_text(len(lines))
    return blocks


def _with_targets(part: str, targets: dict[str, str]) -> str:
    """`[words][name]` is a link only where its target is known, and that is often given in the last chapter."""
    names = dict.fromkeys(name.casefold() for name in re.findall(r"\[([^\[\]]{1,200})\]", part))
    return "\n\n".join([part, *(targets[name] for name in names if name in targets and targets[name] not in part)])
