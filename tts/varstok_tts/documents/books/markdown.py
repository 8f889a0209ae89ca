"""A Markdown file to a book. Its chapters' text stays Markdown, which the synthesizer reads."""

import re
import tomllib
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import yaml

from varstok_tts.documents.books.book import Block, Book, first_heading
from varstok_tts.documents.books.headings import book_from_headings, with_numerals_in_figures
from varstok_tts.documents.books.html.page import Page
from varstok_tts.documents.omissions import Omissions
from varstok_tts.text.english.rules import word_set
from varstok_tts.text.markup.markdown import inline_html, outline

# The YAML or TOML block that may open a Markdown file.

MAX_FRONT_MATTER = 1 << 16

_BLOCK = re.compile(
    r"\s*+(?:---[ \t]*\n(?P<yaml>.*?\n)(?:---|\.\.\.)|\+\+\+[ \t]*\n(?P<toml>.*?\n)\+\+\+)[ \t]*(?:\n|\Z)", re.DOTALL
)
_USUAL_KEYS = word_set("title subtitle author authors creator date lang language tags description layout")


def _split_front_matter(text: str) -> tuple[str, str, str]:
    """The title, the author and the rest of the text. Prose between two rules is no front matter, and stays."""
    block = _BLOCK.match(text, 0, MAX_FRONT_MATTER)
    fields = _fields(block) if block else {}
    named = {name.lower(): value for name, value in fields.items()}
    if (
        not block
        or not fields
        or not (named.keys() & _USUAL_KEYS or all(re.fullmatch(r"[a-z][\w-]*", k) for k in fields))
    ):
        return "", "", text
    author = named.get("author") or named.get("authors") or named.get("creator")
    return "".join(_names(named.get("title"))[:1]), ", ".join(_names(author)), text[block.end() :]


def _fields(block: re.Match[str]) -> dict[str, Any]:
    if block["toml"]:
        with suppress(tomllib.TOMLDecodeError, RecursionError):
            return tomllib.loads(block["toml"])
        return {}
    try:
        fields = yaml.load(block["yaml"], yaml.BaseLoader)  # which makes only strings, so the title 1984 stays one
    except (yaml.YAMLError, RecursionError):
        # People write `title: Dune: Messiah`, which is no YAML.
        lines = [re.match(r"([\w-]+):(.*)|\s+\S|[-#]", line) for line in block["yaml"].splitlines() if line.strip()]
        fields = {line[1]: line[2] for line in lines if line and line[1]} if all(lines) else {}
    return fields if isinstance(fields, dict) else {}


def _names(value: Any) -> list[str]:
    """The names in a string, in a mapping such as Pandoc's `name:` or `text:`, or in a list of either."""
    items = value[:100] if isinstance(value, list) else [value]
    names = (item.get("name") or item.get("text") if isinstance(item, dict) else item for item in items)
    return [" ".join(name.split()) for name in names if isinstance(name, str) and name.strip()]


# The text below it.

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


def read_markdown(text: str, source: object, omissions: Omissions, level: int | None) -> Book:
    title, author, text = _split_front_matter(text)
    text, notes = _NOTE.subn("", _LAYOUT.sub("", _SPAN.sub(r"\1", text)))
    omissions.count("note", notes)
    book = book_from_headings(with_numerals_in_figures(_blocks(text, source)), title, author, level)
    targets = {found[1].casefold(): found[0] for found in _LINK_TARGET.finditer(text)}

    def linked(parts: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(_with_targets(part, targets) for part in parts)

    chapters = (replace(each, parts=linked(each.parts), unabridged=linked(each.unabridged)) for each in book.chapters)
    return replace(book, chapters=tuple(chapters))


def _blocks(text: str, source: object) -> list[Block]:
    """Each heading, and all that is between two of them."""
    lines = text.split("\n")
    blocks, done = [], 0

    def add_text(stop: int) -> None:
        if (between := "\n".join(lines[done:stop]).strip("\n")).strip():
            blocks.append(Block(between))

    for token, content in pairwise(outline(text)):
        if token.type == "heading_open" and token.level == 0 and token.map:
            add_text(token.map[0])
            written = re.sub(rf"(?: #+)? ?{_ATTRIBUTES}$", "", " ".join(content.content.split()))
            heading = first_heading(Page(f"<h1>{inline_html(written)}</h1>", source).blocks)
            blocks.append(Block(f"# {written}", int(token.tag[1]), heading))
            done = token.map[1]
    add_text(len(lines))
    return blocks


def _with_targets(part: str, targets: dict[str, str]) -> str:
    """`[words][name]` is a link only where its target is known, and that is often given in the last chapter."""
    names = dict.fromkeys(name.casefold() for name in re.findall(r"\[([^\[\]]{1,200})\]", part))
    return "\n\n".join([part, *(targets[name] for name in names if name in targets and targets[name] not in part)])
