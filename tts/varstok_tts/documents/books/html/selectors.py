"""CSS selectors, matched in linear time.

The HTML parser's own matching backtracks, so `a div div div p` takes it time to the power of the `div`s on a deep page.
It is given only the simple parts, such as `p.note`. Combinators, and functions that look at other elements, are here.
"""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import groupby
from typing import Any

import tinycss2
from selectolax.lexbor import LexborHTMLParser, LexborNode, SelectolaxError
from tinycss2.nth import parse_nth

Selector = list[Any]  # tinycss2's tokens
Nodes = dict[int, LexborNode]  # by `mem_id`

_OWN_FUNCTION = re.compile("is|where|not|has|nth-(?:last-)?(?:child|of-type)")


def selectors_in(tokens: list[Any]) -> Iterator[Selector]:
    return ([*run] for is_comma, run in groupby(tokens, lambda token: token == ",") if not is_comma)


def specificity(selector: Selector) -> tuple[int, int, int]:
    bare = re.sub(r":(?:not|is)\(", " ", re.sub(r"\[[^\]]*\]", ".a", tinycss2.serialize(selector)))
    return bare.count("#"), len(re.findall(r"[.:][\w-]", bare)), len(re.findall(r"(?:^|[\s>+~])[a-zA-Z]", bare))


class Matcher:
    """Finds the elements of one page that a selector matches."""

    def __init__(self, tree: LexborHTMLParser) -> None:
        self._simple = cache(lambda written: {node.mem_id: node for node in tree.css(written)})
        self._places = cache(self._count_places)

    def __call__(self, selector: Selector) -> Nodes:
        try:
            return self._complex(selector)
        except SelectolaxError:  # as for a pseudo-element, which holds none of the text
            return {}

    def _complex(self, selector: Selector) -> Nodes:
        found, combinator = None, ""
        for is_combinator, run in groupby(selector, lambda each: each.type == "whitespace" or each in (">", "+", "~")):
            if is_combinator:
                combinator = tinycss2.serialize(run).strip()
                continue
            nodes = self._compound([*run])
            if not (found := nodes if found is None else _related(nodes, combinator, found)):
                break
        return found or {}

    def _compound(self, tokens: list[Any]) -> Nodes:
        simple: list[Any] = []
        functions = []
        for token in tokens:
            if token.type == "function" and _OWN_FUNCTION.fullmatch(token.lower_name) and simple[-1:] == [":"]:
                simple.pop()
                functions.append(token)
            else:
                simple.append(token)
        # The parser knows no namespaces, and keeps `epub:type` as one name.
        nodes = self._simple(re.sub(r"(?<=\w)\|(?=\w)", r"\\:", tinycss2.serialize(simple)) or "*")
        for function in functions if nodes else ():
            nodes = self._filtered(nodes, function.lower_name, function.arguments)
        return nodes

    def _filtered(self, nodes: Nodes, function: str, arguments: list[Any]) -> Nodes:
        if function in ("is", "where", "not"):
            inner = {key for each in selectors_in(arguments) for key in self._complex(each)}
            return {key: node for key, node in nodes.items() if (key in inner) != (function == "not")}
        if function == "has" or not (nth := _nth(arguments)):
            raise SelectolaxError(f":{function} is not followed")
        (step, first), places = nth, self._places(function)
        steps = {key: places[key] - first for key in nodes}
        return {key: nodes[key] for key, n in steps.items() if not n or (step * n > 0 and n % step == 0)}

    def _count_places(self, function: str) -> dict[int, int]:
        """Each element's number among its siblings, as a function such as `nth-last-of-type` counts them."""
        counts: Counter[object] = Counter()
        places = {}
        for key, node in [*self._simple("*").items()][:: -1 if "last" in function else 1]:
            siblings = (node.parent and node.parent.mem_id, "type" in function and node.tag)
            counts[siblings] += 1
            places[key] = counts[siblings]
        return places


def _nth(arguments: list[Any]) -> tuple[int, int] | None:
    try:
        return parse_nth(arguments)
    except (AttributeError, StopIteration):  # which it raises where they end early
        return None


def _related(nodes: Nodes, combinator: str, earlier: Nodes) -> Nodes:
    """Those of `nodes` that are within or after one of `earlier`. No element is walked through twice."""
    leads_there: dict[int, bool] = {}

    def step(node: LexborNode) -> LexborNode | None:
        if combinator not in ("+", "~"):
            return node.parent
        before = node.prev
        while before and not before.is_element_node:
            before = before.prev
        return before

    def is_related(node: LexborNode) -> bool:
        passed, at = [], step(node)
        while combinator in ("", "~") and at and at.mem_id not in earlier and at.mem_id not in leads_there:
            passed.append(at.mem_id)
            at = step(at)
        answer = at is not None and (at.mem_id in earlier or leads_there.get(at.mem_id, False))
        leads_there.update(dict.fromkeys(passed, answer))
        return answer

    return {key: node for key, node in nodes.items() if is_related(node)}
