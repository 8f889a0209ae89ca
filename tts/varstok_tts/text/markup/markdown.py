"""Markdown, and the HTML in it, to the blocks of text that a reader would see."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from html.parser import HTMLParser

from markdown_it import MarkdownIt, rules_block
from markdown_it.rules_block import StateBlock
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token

from varstok_tts.text.markup.tags import (
    BLOCKS,
    TAG,
    THOUGHTS,
    UNREAD,
    follows_a_word,
    is_in_prose,
    is_tag_only_if_closed,
    raised,
)

# A CommonMark parser, held back where plain prose would be mistaken for Markdown and lose words.

BlockRule = Callable[[StateBlock, int, int, bool], bool]

_DEEPEST = 16  # the parser drops what is nested 20 deep
_NARROW = r"(?!(?:[^|]*\|){32})"  # the parser pads each short row of a table to its full width
_CITATION = re.compile(r"\[\d{1,3}\](?!\()")
_INTERRUPTS = ["paragraph", "reference", "blockquote"]


def parse(text: str) -> list[Token]:
    return _parser().parse(*_prepared(text))


def outline(text: str) -> list[Token]:
    """The tokens of `parse`, with the lines of each in its `map`, but with nothing parsed within a block."""
    text, environment = _prepared(text)
    return _parser().block.parse(text, _parser(), environment, []) or []


def inline_html(text: str) -> str:
    return _parser().renderInline(text)


def _prepared(text: str) -> tuple[str, dict[str, int]]:
    text = re.sub(r"(?m)^( *)[•‣⁃] *|^( *)· +", r"\1\2- ", text)
    return text, {"comments end": text.rfind("-->")}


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


# The blocks of text in what it parses.

_BREAK = "\0"  # cleaned text has none


def blocks_of(text: str) -> list[str]:
    """A paragraph, heading, list item or table row is a block. Line ends within it are kept."""
    reader = _Reader()
    reader.read(_with_tags_told_from_words(parse(text)))
    return "".join(reader.parts).split(_BREAK)


def _with_tags_told_from_words(tokens: list[Token]) -> list[Token]:
    """Turn each tag that is a word, as in "press <Enter>", into text."""
    words: dict[int, Token] = {}  # the tags that are words unless they find a partner
    opened: dict[str, list[tuple[Token, int | None]]] = {}  # with the one sentence that can close each, if any
    for token, tag, sentence, prior, following in _tags(tokens):
        name, in_prose = tag["tag"].lower(), is_in_prose(tag, prior, following)
        if in_prose or is_tag_only_if_closed(tag):
            words[id(token)] = token
        waiting = opened.setdefault(name, [])
        if not tag["closing"]:
            is_within_sentence = in_prose and follows_a_word(prior)
            if not (is_within_sentence and name in UNREAD):
                waiting.append((token, sentence if is_within_sentence else None))
            continue
        while waiting and waiting[-1][1] not in (None, sentence):
            waiting.pop()
        if waiting and not (in_prose and re.fullmatch(r",? (?:and|or|to|with) ", prior)):
            words.pop(id(waiting.pop()[0]), None)
            words.pop(id(token), None)
    for token in words.values():
        token.type = "text"
    return tokens


def _tags(tokens: list[Token]) -> Iterator[tuple[Token, re.Match[str], int, str, str]]:
    """Each opening or closing tag, with the number of its sentence and some text before and after it."""
    sentence = 0
    for children in filter(None, (block.children for block in tokens)):
        texts = ["", *(" " if "break" in token.type else token.content for token in children), ""]
        for token, prior, following in zip(children, texts, texts[2:], strict=False):
            if token.type == "html_inline" and (tag := TAG.match(token.content)) and not tag["empty"]:
                yield token, tag, sentence, prior[-30:], following[:30]
            elif re.search(r"[.?!] +\w", token.content):
                sentence += 1
        sentence += 1


class _Reader(HTMLParser):
    """Walks Markdown's tokens. It is fed only whole tags, so an unclosed one costs no time and swallows no words."""

    CDATA_CONTENT_ELEMENTS = RCDATA_CONTENT_ELEMENTS = ()  # type: ignore[misc]

    def __init__(self) -> None:
        super().__init__()
        self.parts: list[str] = []
        self._opened_at: dict[str, int] = {}  # by tag, the number of parts before it
        self._has_thought = False
        self._item_number = ""
        self._cells = 0

    def read(self, tokens: list[Token]) -> None:
        for token in tokens:
            if token.type == "inline":
                self.parts.append(self._item_number)
                self._item_number = ""
            if token.children is not None:
                self.read(token.children)
            elif token.type in ("text", "text_special", "code_inline"):
                self.parts.append(token.content)
            elif token.type in ("softbreak", "hardbreak"):
                self.parts.append("\n")
            elif token.type == "html_inline" and token.content[1] not in "!?":
                self.feed(token.content)
                self.reset()
            elif token.type == "html_block":
                self.read(_parser().parseInline(token.content))
            elif token.type == "fence":
                caption = token.info if " " in token.info.strip() and "=" not in token.info else ""
                self.parts += [_BREAK, caption, _BREAK, re.sub(r"\n *\n", _BREAK, token.content), _BREAK]
            elif token.type == "list_item_open" and token.info:
                self._item_number += token.info + (", " if len(token.info) <= 3 else f"{token.markup} ")
            elif token.block:
                self._lay_out(token)

    def _lay_out(self, token: Token) -> None:
        if token.type == "list_item_close":  # the number of an empty item, as in the answer "42."
            self.parts.append(self._item_number.replace(", ", token.markup))
            self._item_number = ""
        if token.type in ("td_open", "th_open"):
            self._start_cell()
        elif token.tag not in ("td", "th"):
            self._end_block()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in BLOCKS:
            self._end_block()
        elif tag in ("td", "th"):
            self._start_cell()
        elif tag == "br":
            self.parts.append(" ")
        elif tag in UNREAD or tag == "sup":
            self._opened_at.setdefault(tag, len(self.parts))

    def handle_startendtag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.parts.append(_BREAK if tag in BLOCKS else " " * (tag == "br"))

    def handle_endtag(self, tag: str) -> None:
        start = self._opened_at.pop(tag, None)
        if tag in THOUGHTS and not self._has_thought:
            # Some chat templates put the opening tag in the prompt, so that the answer has only the closing one.
            start, self._has_thought = start or 0, True
        if tag in BLOCKS:
            self._end_block()
        elif start is not None and tag in UNREAD:
            self.parts[start:] = [" "]
        elif start is not None:
            self.parts[start:] = [raised("".join(self.parts[start:]))]

    def _start_cell(self) -> None:
        self.parts.append(", " if self._cells else "")
        self._cells += 1

    def _end_block(self) -> None:
        self.parts.append(_BREAK)
        self._cells = 0
