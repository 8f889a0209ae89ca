"""A user's text to paragraphs of running text."""

import html
import re
from typing import NamedTuple

from varstok_tts.text.characters import clean, mend_word
from varstok_tts.text.markup import emoji, formulas
from varstok_tts.text.markup.lines import parted_at_labels
from varstok_tts.text.markup.notes import without_note_marks
from varstok_tts.text.markup.pauses import mark_pauses, take_pauses
from varstok_tts.text.markup.sound_tags import without_sound_tags
from varstok_tts.text.markup.tags import without_opening_thought

_ENTITY = re.compile(r"&(?:[a-zA-Z][a-zA-Z0-9]{1,31};|#\d+;?|#[xX][0-9a-fA-F]+;?)")
# Text without these is plain prose, and is spared the time that the parser takes to import.
_MAY_BE_MARKUP = re.compile(r"[<>\[\\*_`~|#&•‣⁃·]|^ *(?:[-+=]|\d+[.)])", re.MULTILINE)
# What chat adds to Markdown, and the marks that are left over because they have no partner.
_DECORATION = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"^\[[ xX]\] ", ""),  # a task's box
        (r"<\|\w{1,30}\|>", " "),  # a chat model's special token
        (r"(?<=[A-Za-z])~(\d{1,3})~", r"\1"),  # a subscript
        (r"(?<![\w=])==(?=[^\s=])([^=]{1,1000}+)(?<=\S)==(?!=)", r"\1"),
        (r"(?<=\d)\*(?=\d)|(?<=\w) \* (?=\d)", " times "),
        (r"(?<!\S)(?:\*{4} ?){1,3}(?=\d{4}\b)", "ending in "),  # a card's number
        (r"(?<![@#$%&*!^])(?=!*+[@#$%&*^]!*+[@#$%&^]!*+[@#$%&*^])[@#$%&*!^]+", " "),  # comic-strip swearing
        (r"\*+|`+|~~+|(?<![\w/])_+|(?<!_)_++(?![\w@])", ""),
        (rf"(?<!\S)(?:[:;=]-?[()DPp/|]{{1,3}}|[xX]D|\^\^)(?![^\s.,!?{emoji.SENTENCE_END}])", ""),  # emoticons
        (r"(?<!\S):[a-z][a-z_]{1,30}:(?!\w)", ""),  # emoji by name
    ]
]


class Paragraph(NamedTuple):
    text: str  # as written, without markup but for the marks around a formula; empty if there are only pauses
    pauses: dict[int, float]  # seconds, by the place where the text goes on


def paragraphs(text: str) -> list[Paragraph]:
    """A line end is a space and a blank line parts paragraphs. A heading, item, row or labelled line stands alone."""
    text = without_opening_thought(emoji.sort_out(clean(_ENTITY.sub(_character, text), keep_emoji=True)))
    text, set_aside = formulas.set_aside(mark_pauses(text))
    text = without_sound_tags(text)
    if _MAY_BE_MARKUP.search(text):
        from varstok_tts.text.markup.blocks import blocks_of

        blocks = blocks_of(text)
    else:
        blocks = re.split(r"\n *\n", text)
    texts = filter(None, (_running_text(part) for block in blocks for part in parted_at_labels(block)))
    return [Paragraph(*take_pauses(formulas.put_back(each, set_aside))) for each in texts]


def _character(entity: re.Match[str]) -> str:
    """An entity's character, so that it can be cleaned. One that could be taken for markup is left to the parser."""
    character = html.unescape(entity[0]) if len(entity[0]) < 40 else " "
    return entity[0] if character.isascii() and character.isprintable() and character != " " else character


def _running_text(block: str) -> str:
    text = re.sub(r"(?<=[a-zA-Z])- *+\n *+(?=[a-z])", mend_word, block)
    text = without_note_marks(" ".join(text.split()))
    for pattern, replacement in _DECORATION:
        text = pattern.sub(replacement, text)
    text = re.sub(
        rf"(?<!\S)<3(?![^\s.,!?{emoji.SENTENCE_END}])", lambda heart: heart[0] * emoji.means_love(heart), text
    )
    return " ".join(text.split())
