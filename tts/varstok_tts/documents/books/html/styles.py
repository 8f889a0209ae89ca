"""The CSS cascade, for the few properties that decide what is read."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import tinycss2
from selectolax.lexbor import LexborHTMLParser

from varstok.errors import VarstokError
from varstok_tts.documents.books.html.selectors import Matcher, Selector, selectors_in, specificity

MAX_SHEET_CHARACTERS = 2_000_000
MAX_RULES = 2000
"""Of those that set one of `_PROPERTIES`, for one page. Each costs a pass over the page."""
MAX_SELECTOR_CHARACTERS = 1000
MAX_NESTING = 16
"""Of imports and media blocks."""

_PROPERTIES = re.compile("display|visibility|float|position", re.IGNORECASE)
_OUR_MEDIA = re.compile(r"(?:only )?(?:all|screen|speech|aural)|not (?:print|amzn-\w+)|")

Style = dict[str, str]
Fetch = Callable[[str, str], tuple[str, str] | None]
"""From a file's name and a link in it, to the linked file's name and text."""
_Declaration = tuple[bool, str, str]  # whether it is important, the property and its value


class _Rule(NamedTuple):
    selector: Selector
    declarations: list[_Declaration]


class _PastLimit(Exception):
    pass


class Stylesheets:
    """Each linked sheet is parsed once, for all the pages of a book."""

    def __init__(self, fetch: Fetch) -> None:
        self._fetch = fetch
        self._parsed: dict[str, list[_Rule]] = {}

    def styles(self, tree: LexborHTMLParser, file: str, source: object) -> dict[int, Style]:
        """Each element's style, by its `mem_id`. Past a limit, what is hidden is not known, so the page is refused."""
        matcher = Matcher(tree)
        try:
            rules = _limited(self._page_rules(tree, file))
            found = [((0, *specificity(each.selector)), each.declarations, matcher(each.selector)) for each in rules]
            for node in tree.css("[style]"):
                if _PROPERTIES.search(style := node.attrs.sget("style")):
                    found.append(((1, 0, 0, 0), [*_declarations(style)], {node.mem_id: node}))
        except (_PastLimit, RecursionError) as error:
            self._parsed.clear()
            cause = error if isinstance(error, _PastLimit) else "brackets that are nested too deep"
            raise VarstokError(
                f"the CSS of {source} has {cause}; save the text from a reader view, or remove the stylesheets"
            ) from error
        ranked = [((each[0], *rank), each, nodes) for rank, declared, nodes in found for each in declared]
        styles: dict[int, Style] = defaultdict(dict)
        for _, (_, name, value), nodes in sorted(ranked, key=lambda each: each[0]):
            for key in nodes:
                styles[key][name] = value
        return styles

    def _page_rules(self, tree: LexborHTMLParser, file: str) -> Iterator[_Rule]:
        for node in tree.css('style, link[rel~="stylesheet" i]:not([rel~="alternate" i])'):
            if _applies(node.attrs.sget("media")):
                is_linked = node.tag == "link"
                yield from self._linked(file, node.attrs.sget("href")) if is_linked else self._sheet(node.text(), file)

    def _linked(self, file: str, link: str, depth: int = 0) -> list[_Rule]:
        if not (sheet := self._fetch(file, link)):
            return []
        name, text = sheet
        if name not in self._parsed:
            self._parsed[name] = []  # sheets may import each other
            self._parsed[name] = self._sheet(text, name, depth)
        return self._parsed[name]

    def _sheet(self, text: str, file: str, depth: int = 0) -> list[_Rule]:
        text = re.sub(r";base64,[\w+/=]+", "", text)  # embedded fonts and pictures
        if len(text) > MAX_SHEET_CHARACTERS:
            raise _PastLimit(f"a sheet over the limit of {MAX_SHEET_CHARACTERS:,} characters")
        return _limited(self._rules(tinycss2.parse_stylesheet(text, skip_comments=True), file, depth))

    def _rules(self, nodes: Iterable[Any], file: str, depth: int) -> Iterator[_Rule]:
        if depth > MAX_NESTING:
            raise _PastLimit(f"imports or media blocks over the limit of {MAX_NESTING} deep")
        for node in nodes:
            if node.type == "qualified-rule" and (declared := [*_declarations(node.content)]):
                for selector in selectors_in(node.prelude):
                    if len(tinycss2.serialize(selector)) > MAX_SELECTOR_CHARACTERS:
                        raise _PastLimit(f"a selector over the limit of {MAX_SELECTOR_CHARACTERS:,} characters")
                    yield _Rule(selector, declared)
            elif node.type == "at-rule":
                prelude = tinycss2.serialize(node.prelude).strip()
                if node.lower_at_keyword == "media" and _applies(prelude):
                    yield from self._rules(tinycss2.parse_rule_list(node.content or []), file, depth + 1)
                link = re.match(r"""(?:url\(\s*)?["']?([^"')]+)["']?\s*\)?(.*)""", prelude)
                if node.lower_at_keyword == "import" and link and _applies(link[2]):
                    yield from self._linked(file, link[1].strip(), depth + 1)


def _limited(rules: Iterator[_Rule]) -> list[_Rule]:
    if len(taken := [*islice(rules, MAX_RULES + 1)]) > MAX_RULES:
        raise _PastLimit(f"over the limit of {MAX_RULES:,} rules that show, hide or place text")
    return taken


def _applies(media: str) -> bool:
    """A query with a condition, such as a width, does not."""
    return any(_OUR_MEDIA.fullmatch(query.strip()) for query in media.lower().split(","))


def _declarations(content: Any) -> Iterable[_Declaration]:
    """The last of each property and importance, which are all that count."""
    last = {}
    for each in tinycss2.parse_blocks_contents(content):
        if each.type == "declaration" and _PROPERTIES.fullmatch(each.name):
            words = (token.lower_value for token in each.value if token.type == "ident")
            last[each.important, each.lower_name] = next(words, "")
    return [(*key, value) for key, value in last.items()]
