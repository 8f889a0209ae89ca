"""What an element is to a reader, by its `epub:type`, its ARIA role and the classes that publishers commonly use."""

import re
from functools import lru_cache

from selectolax.lexbor import LexborNode

from varstok_tts.documents.books.html.parsing import elements_in, name_of
from varstok_tts.documents.books.html.styles import Style
from varstok_tts.text.english.rules import table, word_set
from varstok_tts.text.markup.tags import BLOCKS

MATTER = table("""
    toc contents, toc-brief contents, loi contents, lot contents, landmarks contents, page-list contents
    pagelist contents, navigation contents, imprint imprint, colophon colophon, copyright-page copyright page
    license licence, index index, footnotes notes, endnotes notes, rearnotes notes, notes notes
""")
"""From a part's type to what a message calls it."""

_MATTER_CLASSES = table("""
    pg-boilerplate licence, pg-header licence, pg-footer licence, footnotes notes, endnotes notes, colophon colophon
""")
_NOTES = word_set("footnote endnote rearnote annotation")
_NOTE_MARKS = word_set("noteref annoref backlink referrer fnanchor footnote-ref footnote-back")
_CONTROLS = word_set("button select textarea datalist canvas iframe audio video noscript noframes noembed")
_UNREAD = dict.fromkeys(_CONTROLS, "interactive element") | table(
    "rt ruby annotation, rtc ruby annotation, title picture description, desc picture description"
)
_VERSE = word_set("poem poetry verse verses song hymn lyrics stanza linegroup line-group lg")
_SPEAKERS = word_set("persona speaker")
_PAGE_CLASS = re.compile(r"page-?(?:num(?:ber)?|no|break)")
_LINE_CLASS = re.compile(r"(?:l|line|v|verse)[-_]?(?:num(?:ber)?|no|nr)|ln")
_NUMBER = re.compile(r"\W{0,3}(?:(?:p|pg|page)\W{0,2})?(?:\d{1,5}[a-z]?|[ivxlc]{1,8})?\W{0,3}", re.IGNORECASE)
_LONGEST_MARK = 30


class Element:
    def __init__(self, node: LexborNode, style: Style) -> None:
        self.node, self.style, self.name, self.attributes = node, style, name_of(node), node.attributes
        self.types = _names(f"{self.get('epub:type')} {self.get('role')}")
        self.classes = _names(self.get("class"))

    def get(self, attribute: str) -> str:
        return self.attributes.get(attribute) or ""

    @property
    def is_verse(self) -> bool:
        return not _VERSE.isdisjoint(self.types | self.classes)

    @property
    def is_speaker(self) -> bool:
        return not _SPEAKERS.isdisjoint(self.types | self.classes)

    @property
    def is_hidden(self) -> bool:
        """A page that is hidden as a whole is waiting for a script to show it."""
        is_closed = "hidden" in self.attributes or (self.name == "dialog" and "open" not in self.attributes)
        is_unseen = self.style.get("display", "none" if is_closed else "") == "none"
        return (is_unseen or self.get("aria-hidden") == "true") and self.name not in ("html", "body")

    @property
    def is_set_aside(self) -> bool:
        return self.style.get("float") in ("left", "right") or self.style.get("position") == "absolute"

    def matter(self) -> str:
        """The kind of front or back matter that it is, if it is one that few listeners want."""
        if self.name not in BLOCKS:
            return ""
        kinds = [MATTER[each] for each in sorted(self.types) if each in MATTER]
        kinds += [_MATTER_CLASSES[each] for each in sorted({*self.classes, self.get("id")}) if each in _MATTER_CLASSES]
        is_named_toc = "toc" in {*self.classes, self.get("id")} and not re.fullmatch(r"h\d|body", self.name)
        if self.name == "nav" or (is_named_toc and self.node.css_first("a[href]")):
            kinds.append("contents")
        return kinds[0] if kinds else ""

    def omission(self, in_verse: bool, in_notes: bool, noted: set[str]) -> str:
        """Why it is not read, if it is not. `noted` is the ids that the page's note marks lead to."""
        if self.name in _UNREAD:
            return _UNREAD[self.name]
        names = self.types | self.classes
        is_noted = self.get("id") in noted and (self.name == "aside" or "note" in self.types)
        if not in_notes and (is_noted or not _NOTES.isdisjoint(self.types) or "footnote" in self.classes):
            return "note"
        # The length is checked since a mark that was left unclosed holds the text after it.
        if not _NOTE_MARKS.isdisjoint(names) and self.short_text() is not None:
            return "note mark"
        if "pagebreak" in self.types and self.short_text() is not None:
            return "page number"
        if any(map(_PAGE_CLASS.fullmatch, names)) and self._is_number():
            return "page number"
        if any(map(_LINE_CLASS.fullmatch, names)) and self._is_number():
            return "line number"
        # A figure in the margin numbers a line or a page, unless it is the initial of a paragraph in prose.
        is_marginal = self.is_set_aside and (in_verse or self.style.get("float") != "left")
        if is_marginal and re.fullmatch(r"\W?\d{1,5}\W?", self.short_text() or ""):
            return "line number"
        return "hidden passage" if self.is_hidden else ""

    def short_text(self) -> str | None:
        """An element's text, or None if it is longer than a mark or a number. A large element costs no more."""
        text = ""
        for count, node in enumerate(self.node.traverse(include_text=True)):
            text += " ".join((node.text_content or "").split()) if node.is_text_node else ""
            if len(text) > _LONGEST_MARK or count > _LONGEST_MARK:
                return None
        return text

    def chosen_branch(self, language: str) -> list[LexborNode]:
        """The branch to read of an `epub:switch` or an SVG `switch`: the first that needs nothing but MathML or SVG."""
        for branch in elements_in(self.node):
            needs = branch.attrs.sget("required-namespace") or branch.attrs.sget("requiredExtensions")
            languages = branch.attrs.sget("systemLanguage", language)
            if needs.endswith(("/MathML", "/svg", "/xhtml") if needs else "") and language in languages:
                return [branch]
        return []

    def _is_number(self) -> bool:
        return (text := self.short_text()) is not None and bool(_NUMBER.fullmatch(text))


@lru_cache(1024)
def _names(attribute: str) -> frozenset[str]:
    """The names in an attribute, without the prefixes of `z3998:poem` and `doc-toc`."""
    return frozenset(name.rpartition(":")[2].removeprefix("doc-") for name in attribute.lower().split())
