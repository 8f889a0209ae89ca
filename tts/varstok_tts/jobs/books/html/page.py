"""A walk through one page, in the order of its text."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

from selectolax.lexbor import LexborNode

from varstok_tts.jobs.books.html.flow import Context, Flow
from varstok_tts.jobs.books.html.initials import initial_of
from varstok_tts.jobs.books.html.mathml import formula_of
from varstok_tts.jobs.books.html.parsing import elements_in, parse, text_of
from varstok_tts.jobs.books.html.roles import Element
from varstok_tts.jobs.books.html.styles import Stylesheets
from varstok_tts.jobs.omissions import Omissions
from varstok_tts.text.english.rules import FORMULA_END, FORMULA_START, word_set
from varstok_tts.text.markup.tags import BLOCKS, raised

_LEVELS = {f"h{level}": level for level in range(1, 7)}
_BLOCKS = BLOCKS | word_set("center legend fieldset form dialog menu tfoot")
_NOT_TEXT = word_set("head script style template rp metadata defs symbol")
_NOTE_MARK = re.compile(r"(\[\w{1,3}\])|\[?\w{0,3}\]?")
_NOTE_LINKS = r'a[epub\:type~="noteref"], a[role~="doc-noteref"]'
_NO_OWN_MARKS = str.maketrans("", "", FORMULA_START + FORMULA_END)
_NO_SHEETS = Stylesheets(lambda *_: None)

_Step = tuple[LexborNode, Context] | Callable[[], object]


class Page:
    """`anchors` are the ids at which a chapter may start. `file` is the name that the page's links start from."""

    def __init__(
        self,
        markup: str,
        source: object,
        sheets: Stylesheets = _NO_SHEETS,
        file: str = "",
        anchors: Collection[str] = (),
        is_xml: bool = False,
    ) -> None:
        tree = parse(markup, source, is_xml)
        title, author = tree.css_first("head > title"), tree.css_first('meta[name="author" i]')
        self.title, self.author = text_of(title) if title else "", author.attrs.sget("content") if author else ""
        self.omissions = Omissions()
        self._styles, self._wanted, self._flow = sheets.styles(tree, file), anchors, Flow()
        self._noted = {link.attrs.sget("href").partition("#")[2] for link in tree.css(_NOTE_LINKS)} - {""}
        steps: list[_Step] = [(tree.root, Context())] if tree.root else []
        while steps:
            if callable(step := steps.pop()):
                step()
            elif step[0].is_text_node:
                self._text(step[0].text_content or "", step[1])
            elif step[0].is_element_node:
                steps += reversed(self._enter(Element(step[0], self._styles.get(step[0].mem_id, {})), step[1]))
        self._flow.end_block()
        self._flow.place_anchors()
        self.blocks, self.anchors = self._flow.blocks, self._flow.anchors

    def _text(self, text: str, context: Context) -> None:
        text = text.translate(_NO_OWN_MARKS)
        mark = _NOTE_MARK.fullmatch(text.strip()) if context.is_link and text.strip() else None
        if context.is_invisible or (mark and (mark[1] or context.is_raised)):
            self.omissions.count("hidden passage" if context.is_invisible else "note mark", bool(text.strip()))
        elif context.is_preformatted:
            for number, line in enumerate(text.split("\n")):
                if number:
                    self._flow.break_line()
                self._flow.write(line, context)
        else:
            self._flow.write(raised(text) if context.is_raised else text, context)

    def _enter(self, element: Element, outer: Context) -> list[_Step]:
        """What is to be done next, in order."""
        flow, name, node = self._flow, element.name, element.node
        if name in _NOT_TEXT or (name == "title" and not outer.is_drawing):
            return []
        if reason := element.omission(outer.is_verse, outer.matter == "notes", self._noted):
            self._leave_out(element, reason, outer)
            return []
        context, last = _within(element, outer), []
        if name in _BLOCKS or (name == "svg" and flow.is_empty):
            flow.end_block()
            last = [partial(flow.end_block, _stanza_of(element, context))]
        elif name == "br":
            flow.break_line()
        elif name in ("td", "th"):
            flow.set_off(",")
        elif _has_own_line(element, context):
            flow.break_line(at_most_once=True)
            last = [partial(flow.break_line, at_most_once=True)]
        if element.is_speaker and flow.is_empty and not outer.is_direction:
            last.append(partial(flow.set_off, "."))
        self._note_anchors(node)
        if name == "img":
            self._picture(element.get("alt"), context)
        if name == "math":
            self._formula(node, context)
            return [*last]
        children = element.chosen_branch() if name == "switch" else [*node.iter(include_text=True)]
        if name == "switch":
            self.omissions.count("unused alternative", len([*elements_in(node)]) - len(children))
        return [*((child, context) for child in children), *last]

    def _leave_out(self, element: Element, reason: str, context: Context) -> None:
        for node in element.node.traverse() if self._wanted else ():
            self._note_anchors(node)
        text = element.short_text()
        if reason == "hidden passage" and self._flow.is_empty and text and initial_of(text) == text:
            self._flow.begin_with(text)  # a stylesheet shows a picture in its place
            self._flow.end_block()
        elif element.name == "br":
            self._flow.write(" ", context)
        elif text != "":
            self.omissions.count(reason)

    def _note_anchors(self, node: LexborNode) -> None:
        for attribute in ("id", "name", "xml:id") if self._wanted and node.is_element_node else ():
            if (name := node.attrs.sget(attribute)) and name in self._wanted:
                self._flow.anchor(name)

    def _picture(self, description: str, context: Context) -> None:
        if (initial := initial_of(description)) and self._flow.is_empty and not context.level:
            self._flow.begin_with(initial)
        elif initial or len(description.strip()) == 1:  # a letter that the book's font lacks
            self._text(initial or description, context)
        elif description.strip():
            self.omissions.count("picture")

    def _formula(self, math: LexborNode, context: Context) -> None:
        if formula := formula_of(math):
            gap = " " * (math.attrs.sget("display") == "block")
            self._flow.write(f"{gap}{formula}{gap}", context)
        else:
            self.omissions.count("formula")


def _within(element: Element, outer: Context) -> Context:
    name, visibility = element.name, element.style.get("visibility")
    changes = {
        "level": _LEVELS.get(name),
        "matter": not outer.matter and element.matter(),
        "is_verse": element.is_verse,
        "is_preformatted": name == "pre",
        "is_raised": name == "sup",
        "is_link": name == "a",
        "is_drawing": name == "svg",
        "is_direction": "stage-direction" in element.types,
    }
    changed: dict = {field: value for field, value in changes.items() if value}
    if visibility in ("hidden", "collapse", "visible") and name not in ("html", "body"):
        changed["is_invisible"] = visibility != "visible"
    return replace(outer, **changed) if changed else outer


def _stanza_of(element: Element, context: Context) -> int | None:
    """The parent of a block that may be one line of verse."""
    parent = element.node.parent
    if not parent or element.name not in ("div", "p"):
        return None
    is_in_stanza = context.is_verse and re.search("stanza|group|lg", parent.attrs.sget("class"))
    return parent.mem_id if element.name == "div" or is_in_stanza or element.classes & {"line", "l"} else None


def _has_own_line(element: Element, context: Context) -> bool:
    if context.is_drawing:
        return element.name == "text" or (element.name == "tspan" and bool({"y", "dy"} & element.attributes.keys()))
    is_block = element.style.get("display") == "block" and not element.is_set_aside and element.name != "img"
    return is_block or (context.is_verse and "line" in element.classes)
