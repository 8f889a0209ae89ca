"""Markup to a tree, by an HTML5 parser that is first told what XHTML means and spared what it is slow on."""

import html
import re
from collections import Counter
from collections.abc import Iterator

from selectolax.lexbor import LexborDocumentOptions, LexborHTMLParser, LexborNode

from varstok.errors import VarstokError
from varstok_tts.text.english.rules import word_set
from varstok_tts.text.markup.tags import BLOCKS, VOID

# HTML5 parsing takes quadratic time in each of these three. Browsers stop nesting at the same depth.
MAX_DEPTH = 512
MAX_ATTRIBUTES = 1000
MAX_UNCLOSED_FORMATS = 16

_QUOTED = r"""=\s*+(?:"[^"]*+"|'[^']*+')"""
_TOKEN = re.compile(
    r"<!--.*?(?:-->|\Z)|<!\[CDATA\[(?P<cdata>.*?)(?:\]\]>|\Z)|(?P<subset><!DOCTYPE[^<>\[]*+\[.*?(?:\]\s*+>|\Z))"
    r"|<(?P<raw>script|style)(?:\s[^<>]*+)?(?<!/)>.*?(?:</(?P=raw)\s*>|\Z)"
    rf"|<(?P<end>/)?(?P<name>[a-z][^\s/>]*+)(?P<attributes>(?:{_QUOTED}|[^>])*+)(?:>|\Z)",
    re.DOTALL | re.IGNORECASE,
)
_FORMATS = word_set("b big code em font i nobr s small strike strong tt u")
_CLOSED_BY_THE_NEXT = word_set("a p li dd dt td th tr rt rp option")
_LISTS = word_set("ul ol dl table object")


def parse(markup: str, source: object, is_xml: bool = False) -> LexborHTMLParser:
    nesting = _Nesting(keeps_paragraphs=is_xml and len(re.findall(r"<p[\s>]", markup)) <= markup.count("</p>"))

    def rewritten(token: re.Match[str]) -> str:
        if token["cdata"] is not None:
            return html.escape(token["cdata"])
        if not token["name"]:
            return "<!DOCTYPE html>" if token["subset"] else token[0]
        name, attributes = token["name"].lower(), token["attributes"]
        if len(attributes) > MAX_ATTRIBUTES < len(re.findall(r"[^\s/]+", re.sub(_QUOTED, " ", attributes))):
            raise VarstokError(f"{source} has a tag with over {MAX_ATTRIBUTES:,} attributes; export it again")
        if token["end"]:
            return nesting.close(name, token[0])
        if name in VOID:
            return token[0]
        if re.search(r"""(?:^|["'\s])/$""", attributes[-2:]):  # HTML would leave <title/> or <a id="x"/> open
            return nesting.open(name, f"{token[0][:-2]}>") + nesting.close(name, f"</{name}>")
        return nesting.open(name, token[0])

    return LexborHTMLParser(_TOKEN.sub(rewritten, markup), options=LexborDocumentOptions.WO_EVENTS)


def name_of(node: LexborNode) -> str:
    """A tag's name, without the prefix of `m:math` or `epub:switch`. Word's `o:p` is no paragraph."""
    tag = (node.tag or "").lower()
    return tag if tag == "o:p" else tag.rpartition(":")[2]


def elements_in(node: LexborNode) -> Iterator[LexborNode]:
    return (child for child in node.iter() if child.is_element_node)


def text_of(node: LexborNode) -> str:
    return " ".join(node.text().split())


class _Nesting:
    """Follows roughly which elements are open, and leaves out the tags that pass a limit. Their text stays."""

    def __init__(self, keeps_paragraphs: bool) -> None:
        self._keeps_paragraphs = keeps_paragraphs
        self._open: list[tuple[str, str]] = []  # each name, with what must follow its end tag
        self._counts: Counter[str] = Counter()
        self._formats: Counter[str] = Counter()

    def open(self, name: str, tag: str) -> str:
        if name in _CLOSED_BY_THE_NEXT and not (name == "p" and self._keeps_paragraphs):
            self._pop_to(name, BLOCKS if name == "a" else _LISTS)
        if len(self._open) >= MAX_DEPTH:
            return "<hr>" * (name in BLOCKS)
        if name in _FORMATS:
            # The parser opens each unclosed one again in every paragraph, unless it has three just like it.
            tag = tag if self._formats[name] < MAX_UNCLOSED_FORMATS else f"<{name}>"
            self._formats[name] += 1
        # XHTML may have a note in the middle of a paragraph. In HTML that ends the paragraph, but not from an object.
        is_wrapped = self._keeps_paragraphs and name in ("aside", "div", "figure") and self._counts["p"] > 0
        self._open.append((name, "</object>" * is_wrapped))
        self._counts[name] += 1
        return "<object>" * is_wrapped + tag

    def close(self, name: str, tag: str) -> str:
        if self._formats[name]:
            self._formats[name] -= 1
        return tag + self._pop_to(name, frozenset() if name in BLOCKS or name in ("td", "th") else BLOCKS)

    def _pop_to(self, name: str, barriers: frozenset[str]) -> str:
        for place in range(len(self._open) - 1, -1, -1) if self._counts[name] else ():
            if self._open[place][0] == name:
                closed, self._open[place:] = self._open[place:], []
                self._counts.subtract(each for each, _ in closed)
                return "".join(following for _, following in closed)
            if self._open[place][0] in barriers:
                break
        return ""
