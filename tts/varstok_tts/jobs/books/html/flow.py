"""Runs of text, and the breaks between them, to blocks."""

import re
from dataclasses import dataclass, replace

from varstok_tts.jobs.books.book import Block
from varstok_tts.jobs.books.html.initials import with_initial
from varstok_tts.text.english.rules import FORMULA_END, FORMULA_START
from varstok_tts.text.markup.plain import LINE_BREAK, PlainText

WRAPPED_LINE = 60
"""A line of prose that was wrapped by hand has more characters than this, and most lines of verse have fewer."""
LONGEST_LINE, LONGEST_STANZA = 100, 4000

_SENTENCE_END = re.compile(r"[.?!…][\"'”’)\]]*\s*$")
_ANY_MARK = re.compile(r"[.?!…,;:—][\"'”’)\]]*\s*$")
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


class Flow:
    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.anchors: dict[str, int] = {}
        """For each id, in the page's order, the number of its block."""
        self._runs: list[str] = []
        self._context = Context()
        self._line_length = self._breaks = 0
        self._mark = self._initial = ""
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
            words = with_initial(self._initial, words, gap) if self._initial else words
        self._runs.append(words)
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
        text, context = "".join(self._runs), self._context
        self._runs.clear()
        self._is_initial_apart = True
        if not any(map(str.isalnum, text)):
            self._stanza = self._stanza if line_of is None else None
            return
        if LINE_BREAK in text or context.level or (len(text) > LONGEST_LINE and not context.is_verse):
            line_of = None
        if line_of is not None and line_of == self._stanza and self._goes_on(self.blocks[-1], context):
            self.blocks[-1] = replace(self.blocks[-1], text=PlainText(self.blocks[-1].text + LINE_BREAK + text))
        else:
            heading = text.translate(_IN_A_TITLE) if context.level else ""
            self.blocks.append(Block(PlainText(text), context.level, heading, context.matter))
        self._stanza = line_of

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
