"""One page to blocks of text, by a walk through its elements in reading order."""

import html
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

from selectolax.lexbor import LexborNode

from varstok_tts.documents.books.book import Block
from varstok_tts.documents.books.html.mathml import formula_of
from varstok_tts.documents.books.html.parsing import elements_in, parse, text_of
from varstok_tts.documents.books.html.roles import Element
from varstok_tts.documents.books.html.styles import Stylesheets
from varstok_tts.documents.omissions import Omissions
from varstok_tts.text.english.rules import FORMULA_END, FORMULA_START, TAG_START, word_set
from varstok_tts.text.markup.layout import LINE_BREAK, PlainText
from varstok_tts.text.markup.tags import BLOCKS, raised

# A paragraph's first letter, where a picture stands for it.

_LETTER = re.compile(
    r"(?i:(?:(?:illustrated|illuminated|decorat\w+|ornate|drop|dropped|large)[ -]?)*+"
    r"(?:(?:cap|capital|initial|letter):? )*+)([\"“‘']?[A-Z])[\"”’']?"
)
# A, I and O are words too. They begin a longer word if what follows cannot begin one, or if it makes one of these.
_BEGINS_A_WORD = re.compile(
    r"(?:[bcfgp][lr]?|[dt][rw]?|s(?:[klmnw]|[cpt]r?|pl|qu)?|[cpstw]h|[st]hr|wr|kn|qu|[hjklmnrvwyz])?[aeiouy]"
)
_WORDS = word_set("""
    about above abroad according across again against ago ahead alas alice alone along amid among anew another any
    anyone anything apart around aside away awake imagine isabel item its one open our out outside over
""")


def initial_of(description: str) -> str:
    """The letter that a picture's `alt` names, with any quote before it, or nothing."""
    found = _LETTER.fullmatch(description.strip()[:80])
    return found[1] if found else ""


def with_initial(initial: str, text: str, gap: str, is_english: bool) -> str:
    """`gap` is what the markup has between the picture and the text: nothing, a space, or "\\n" for a block's end."""
    letter, text = initial[-1], text.lstrip()
    word = re.match(r"[\"“‘']?([A-Za-z]*)", text)
    rest = word[1] if word else ""
    is_a_word, touches = letter in "AIO" if is_english else gap == " ", not gap
    if rest[:1] == letter and not touches:  # the text has the letter too, for readers that show no pictures
        return text
    if rest[1:].islower() and rest[0].isupper():
        return f"{initial} {text}" if is_a_word else text if rest[0] == letter or not touches else initial + text
    if is_english and (not _BEGINS_A_WORD.match(rest.lower()) or (gap != " " and (letter + rest).lower() in _WORDS)):
        return initial + text
    return f"{initial} {text}" if is_a_word and not touches else initial + text


# Runs of text, and the breaks between them, to blocks.

WRAPPED_LINE = 60
"""A line of prose that was wrapped by hand has more characters than this, and most lines of verse have fewer."""
LONGEST_LINE, LONGEST_STANZA = 100, 4000

_SENTENCE_END = re.compile(r"[.?!…][\"'”’)\]]*\s*$")
_ANY_MARK = re.compile(r"[.?!…,;:—][\"'”’)\]]*\s*$")
_TAG = re.compile(f"{TAG_START}[^>]*+>")
_IN_A_TITLE = str.maketrans({LINE_BREAK: " ", FORMULA_START: None, FORMULA_END: None})


@dataclass(frozen=True, slots=True)
class Context:
    """What an element hands down to those in it."""

    level: int = 0
    matter: str = ""
    is_verse: bool = False
    is_preformatted: bool = False
    is_raised: bool = False
    is_link: bool = False
    is_invisible: bool = False
    is_drawing: bool = False
    is_direction: bool = False
    voice: str = ""


class Flow:
    def __init__(self, is_english: bool) -> None:
        self._is_english = is_english
        self.blocks: list[Block] = []
        self.anchors: dict[str, int] = {}
        """For each id, in the page's order, the number of its block."""
        self._runs: list[str] = []
        self._context = Context()
        self._line_length = self._breaks = 0
        self._mark = self._initial = self._voice = ""
        self._is_spaced = self._is_initial_apart = False
        self._waiting_anchors: list[str] = []
        self._last_anchored = -1
        self._stanza: int | None = None

    @property
    def is_empty(self) -> bool:
        return not self._runs

    def write(self, text: str, context: Context) -> None:
        self._is_spaced |= text[:1].isspace()
        if not (words := " ".join(text.split())):
            return
        if self._runs and (self._waiting_anchors or (self._breaks > 1 and not context.level)):
            self.end_block()
        if self._runs:
            self._runs.append(self._gap(words, context))
        else:
            self._context, self._line_length = context, 0
            self.place_anchors()
            gap = "\n" if self._is_initial_apart else " " * self._is_spaced
            words = with_initial(self._initial, words, gap, self._is_english) if self._initial else words
        self._runs.append(self._turn_to(context.voice) + words)
        self._line_length += len(words)
        self._breaks, self._mark, self._initial, self._is_spaced = 0, "", "", text[-1].isspace()

    def break_line(self, at_most_once: bool = False) -> None:
        self._breaks = max(self._breaks, 1) if at_most_once else self._breaks + 1

    def set_off(self, mark: str) -> None:
        """Part what comes next from what came before, by `mark` if no other punctuation does."""
        self._mark = self._mark or mark

    def begin_with(self, initial: str) -> None:
        self._initial, self._is_spaced, self._is_initial_apart = initial, False, False

    def anchor(self, name: str) -> None:
        """A chapter starts here. Within a sentence or a heading, it starts with that block."""
        self._waiting_anchors.append(name)
        if self._runs and (self._context.level or not (self._breaks or _SENTENCE_END.search(self._runs[-1][-9:]))):
            self.place_anchors()

    def place_anchors(self) -> None:
        for name in self._waiting_anchors:
            self._last_anchored = self.anchors.setdefault(name, len(self.blocks))
        self._waiting_anchors.clear()

    def end_block(self, line_of: int | None = None) -> None:
        """End the current block. With `line_of`, which names its parent, it may be a line of verse."""
        text, context = "".join(self._runs) + self._turn_to(""), self._context
        self._runs.clear()
        self._is_initial_apart = True
        if not any(map(str.isalnum, _TAG.sub("", text))):
            self._stanza = self._stanza if line_of is None else None
            return
        if LINE_BREAK in text or context.level or (len(text) > LONGEST_LINE and not context.is_verse):
            line_of = None
        if line_of is not None and line_of == self._stanza and self._goes_on(self.blocks[-1], context):
            self.blocks[-1] = replace(self.blocks[-1], text=PlainText(self.blocks[-1].text + LINE_BREAK + text))
        else:
            heading = _TAG.sub("", text).translate(_IN_A_TITLE) if context.level else ""
            self.blocks.append(Block(PlainText(text), context.level, heading, context.matter))
        self._stanza = line_of

    def _turn_to(self, voice: str) -> str:
        """The tags of a change of voice. Each block has its own, since a chapter may start at any."""
        last, self._voice = self._voice, voice
        opening = f'{TAG_START}voice name="{html.escape(voice)}">' * bool(voice)
        return "" if voice == last else f"{TAG_START}/voice>" * bool(last) + opening

    def _goes_on(self, stanza: Block, context: Context) -> bool:
        if self._last_anchored == len(self.blocks) or stanza.matter != context.matter:
            return False
        return len(stanza.text) < LONGEST_STANZA and (context.is_verse or not _SENTENCE_END.search(stanza.text[-9:]))

    def _gap(self, words: str, context: Context) -> str:
        is_speech = not (words[0].islower() or words[0] in ".,:;—’'")
        if self._mark == "," or (self._mark and is_speech):
            return " " if _ANY_MARK.search(self._runs[-1][-9:]) else f"{self._mark} "
        if self._breaks:
            length, self._line_length = self._line_length, 0
            is_line = context.is_verse or context.level or (length <= WRAPPED_LINE and not words[0].islower())
            return LINE_BREAK if is_line else " "
        return " " * self._is_spaced


# The walk.

_LEVELS = {f"h{level}": level for level in range(1, 7)}
_BLOCKS = BLOCKS | word_set("center legend fieldset form dialog menu tfoot")
_NOT_TEXT = word_set("head script style template rp metadata defs symbol")
_NOTE_MARK = re.compile(r"(\[\w{1,3}\])|\[?\w{0,3}\]?")
_NOTE_LINKS = r'a[epub\:type~="noteref"], a[role~="doc-noteref"]'
_NO_OWN_MARKS = str.maketrans("", "", FORMULA_START + FORMULA_END + TAG_START)
_PRONOUNCED_BY = {"sub": "alias", "phoneme": "ph", "say-as": "interpret-as"}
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
        stated = tree.root and (tree.root.attrs.sget("lang") or tree.root.attrs.sget("xml:lang"))
        self._language = (stated or "en").lower().partition("-")[0]
        self._styles, self._wanted, self._flow = (
            sheets.styles(tree, file, source),
            anchors,
            Flow(self._language == "en"),
        )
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
        if name in _PRONOUNCED_BY and element.get(_PRONOUNCED_BY[name]) and not context.is_invisible:
            self._pronounced(element, context)
            return [*last]
        if name == "math":
            self._formula(node, context)
            return [*last]
        children = element.chosen_branch(self._language) if name == "switch" else [*node.iter(include_text=True)]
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

    def _pronounced(self, element: Element, context: Context) -> None:
        given = (each for each in ("alphabet", "format", _PRONOUNCED_BY[element.name]) if element.get(each))
        attributes = "".join(f' {each}="{html.escape(element.get(each))}"' for each in given)
        words = element.node.text().translate(_NO_OWN_MARKS)
        self._flow.write(" " * words[:1].isspace(), context)
        self._flow.write(f"{TAG_START}{element.name}{attributes}>{words}{TAG_START}/{element.name}>", context)
        self._flow.write(" " * words[-1:].isspace(), context)

    def _formula(self, math: LexborNode, context: Context) -> None:
        if formula := formula_of(math, self._language == "en"):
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
        "voice": name == "voice" and element.get("name"),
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
