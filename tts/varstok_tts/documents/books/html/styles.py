"""The CSS cascade, for the few properties that decide what is read."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import tinycss2
from selectolax.lexbor import LexborHTMLParser, SelectolaxError

MAX_SHEET_BYTES = 2 << 20
MAX_RULES = 2000
"""Of those that set one of `_PROPERTIES`, for one page. Each costs a pass over the page."""

_PROPERTIES = re.compile("display|visibility|float|position", re.IGNORECASE)
_DEEPEST = 4  # of imports and media blocks
_SLOW_SELECTOR = re.compile(r":has\(|~(?!=)|(?:[^\s>+]++[\s>+]++){6}")
_OUR_MEDIA = re.compile(r"(?:only )?(?:all|screen|speech|aural)|not (?:print|amzn-\w+)|")

Style = dict[str, str]
Fetch = Callable[[str, str], tuple[str, str] | None]
"""From a file's name and a link in it, to the linked file's name and text."""


class _Rule(NamedTuple):
    rank: tuple[int, ...]  # importance, then specificity
    selector: str
    name: str
    value: str


class Stylesheets:
    """Each linked sheet is parsed once, for all the pages of a book."""

    def __init__(self, fetch: Fetch) -> None:
        self._fetch = fetch
        self._parsed: dict[str, list[_Rule]] = {}

    def styles(self, tree: LexborHTMLParser, file: str) -> dict[int, Style]:
        """Each element's style, by its `mem_id`."""
        rules: list[_Rule] = []
        for node in tree.css('style, link[rel~="stylesheet" i]:not([rel~="alternate" i])'):
            if len(rules) < MAX_RULES and _applies(node.attrs.sget("media")):
                is_linked = node.tag == "link"
                rules += self._linked(file, node.attrs.sget("href"), 0) if is_linked else self._sheet(node.text(), file)
        found = []
        for rule in rules[:MAX_RULES]:
            with suppress(SelectolaxError):  # as for a pseudo-element, which holds none of the text
                found.append((rule, tree.css(rule.selector)))
        for node in tree.css("[style]"):
            if _PROPERTIES.search(style := node.attrs.sget("style")):
                found += [(_Rule((rank, 1), "", name, value), [node]) for rank, name, value in _declarations(style)]
        styles: dict[int, Style] = defaultdict(dict)
        for rule, nodes in sorted(found, key=lambda each: each[0].rank):
            for node in nodes:
                styles[node.mem_id][rule.name] = rule.value
        return styles

    def _linked(self, file: str, link: str, depth: int) -> list[_Rule]:
        if not (sheet := self._fetch(file, link)):
            return []
        name, text = sheet
        if name not in self._parsed:
            self._parsed[name] = []  # sheets may import each other
            self._parsed[name] = self._sheet(text, name, depth)
        return self._parsed[name]

    def _sheet(self, text: str, file: str, depth: int = 0) -> list[_Rule]:
        with suppress(RecursionError):
            return [*self._rules(tinycss2.parse_stylesheet(text[:MAX_SHEET_BYTES]), file, depth)][:MAX_RULES]
        return []

    def _rules(self, nodes: Iterable[Any], file: str, depth: int) -> Iterator[_Rule]:
        for node in nodes if depth < _DEEPEST else ():
            if node.type == "qualified-rule" and (declared := [*_declarations(node.content)]):
                for selector in _selectors(node.prelude):
                    for rank, name, value in declared:
                        yield _Rule((rank, 0, *_specificity(selector)), selector, name, value)
            elif node.type == "at-rule":
                prelude = tinycss2.serialize(node.prelude).strip()
                if node.lower_at_keyword == "media" and _applies(prelude):
                    yield from self._rules(tinycss2.parse_rule_list(node.content or []), file, depth + 1)
                link = re.match(r"""(?:url\(\s*)?["']?([^"')]+)["']?\s*\)?(.*)""", prelude)
                if node.lower_at_keyword == "import" and link and _applies(link[2]):
                    yield from self._linked(file, link[1].strip(), depth + 1)


def _applies(media: str) -> bool:
    """A query with a condition, such as a width, does not."""
    return any(_OUR_MEDIA.fullmatch(query.strip()) for query in media.lower().split(","))


def _declarations(content: Any) -> Iterator[tuple[bool, str, str]]:
    for each in tinycss2.parse_blocks_contents(content):
        if each.type == "declaration" and _PROPERTIES.fullmatch(each.name):
            words = (token.lower_value for token in each.value if token.type == "ident")
            yield each.important, each.lower_name, next(words, "")


def _selectors(prelude: list[Any]) -> Iterator[str]:
    written = "".join("\0" if token == "," else token.serialize() for token in prelude if token.type != "comment")
    for selector in map(str.strip, written.split("\0")):
        if 0 < len(selector) < 500 and not _SLOW_SELECTOR.search(selector):
            # The HTML parser knows no namespaces, and keeps `epub:type` as one name.
            yield re.sub(r"(?<=\w)\|(?=\w)", r"\\:", selector)


def _specificity(selector: str) -> tuple[int, int, int]:
    bare = re.sub(r"\[[^\]]*\]", ".a", selector).replace(":not(", " ")
    return bare.count("#"), len(re.findall(r"[.:][\w-]", bare)), len(re.findall(r"(?:^|[\s>+])[a-zA-Z]", bare))
