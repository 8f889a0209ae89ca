"""A CommonMark parser, held back where plain prose would be mistaken for Markdown and lose words."""

import re
from collections.abc import Callable
from functools import cache

from markdown_it import MarkdownIt, rules_block
from markdown_it.rules_block import StateBlock
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token

BlockRule = Callable[[StateBlock, int, int, bool], bool]

_DEEPEST = 16  # the parser drops what is nested 20 deep
_NARROW = r"(?!(?:[^|]*\|){32})"  # the parser pads each short row of a table to its full width
_CITATION = re.compile(r"\[\d{1,3}\](?!\()")
_INTERRUPTS = ["paragraph", "reference", "blockquote"]


def parse(text: str) -> list[Token]:
    return _parser().parse(re.sub(r"(?m)^( *)[•‣⁃] *|^( *)· +", r"\1\2- ", text), {"comments end": text.rfind("-->")})


def parse_inline(text: str) -> list[Token]:
    return _parser().parseInline(text)


@cache
def _parser() -> MarkdownIt:
    # In a book, an indented line is no code.
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"]).disable("code")
    parser.validateLink = lambda url: True  # type: ignore[method-assign]
    parser.normalizeLink = parser.normalizeLinkText = str  # type: ignore[method-assign, assignment]
    blocks = parser.block.ruler
    blocks.at("list", _list, {"alt": _INTERRUPTS})
    blocks.at("blockquote", _only_if(r">(?![\d=])", rules_block.blockquote), {"alt": [*_INTERRUPTS, "list"]})
    blocks.at("reference", _only_if(r"\[[^^].*\]: *<?(?:\w+://|www\.|mailto:|\.*/|#)", rules_block.reference))
    blocks.at("table", _only_if(_NARROW, rules_block.table), {"alt": _INTERRUPTS[:2]})
    blocks.at("html_block", _comment, {"alt": _INTERRUPTS})
    parser.inline.ruler.before("emphasis", "product", _product)
    parser.inline.ruler.before("link", "citation", _citation)
    parser.parse("compiles the rules before threads share them")
    return parser


def _line(state: StateBlock, number: int) -> str:
    return state.src[state.bMarks[number] + state.tShift[number] : state.eMarks[number]]


def _only_if(pattern: str, rule: BlockRule) -> BlockRule:
    def guarded(state: StateBlock, line: int, end: int, silent: bool) -> bool:
        fits = state.level < _DEEPEST and re.match(pattern, _line(state, line)[:300])
        return bool(fits) and rule(state, line, end, silent)

    return guarded


def _list(state: StateBlock, line: int, end: int, silent: bool) -> bool:
    """Wrapping can leave a dash or a number at the start of a line, in the middle of a sentence."""
    if state.level >= _DEEPEST:
        return False
    if not silent or state.parentType != "paragraph" or state.listIndent >= 0:
        return rules_block.list_block(state, line, end, silent)
    previous = _line(state, line - 1).rstrip(" *_")
    is_item = re.match(r"(?:[-*+]|\d{1,3}[.)]) +\S", _line(state, line))
    return bool(is_item) and (len(previous) <= 40 or previous[-1] in ".:!?>")


def _comment(state: StateBlock, line: int, end: int, silent: bool) -> bool:
    """Other HTML is parsed as inline, so that the Markdown within it is understood."""
    is_comment = _line(state, line).startswith("<!--") and state.bMarks[line] < state.env["comments end"]
    return is_comment and rules_block.html_block(state, line, end, silent)


def _citation(state: StateInline, silent: bool) -> bool:
    """[1] is no link whose text is to be read, even if a list of sources defines it further on."""
    mark = None if silent else _CITATION.match(state.src, state.pos, state.posMax)
    if mark:
        state.pending += mark[0]
        state.pos = mark.end()
    return bool(mark)


def _product(state: StateInline, silent: bool) -> bool:
    """The stars of 2*3*4 are no emphasis."""
    if not state.pos or not re.fullmatch(r"\d\*\d", state.src[state.pos - 1 : state.pos + 2]):
        return False
    if not silent:
        state.pending += "*"
    state.pos += 1
    return True
