"""A user's text to paragraphs of running text, each with what the markup asked of its reading."""

import html
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from varstok_tts.text.characters import clean, mend_word
from varstok_tts.text.english.rules import (
    FORMULA_END,
    FORMULA_START,
    LINE_END,
    PRODUCT,
    SENTENCE_END,
    TAG_START,
    leads_on,
)
from varstok_tts.text.markup import emoji, formulas
from varstok_tts.text.markup.asides import without_note_marks, without_sound_tags
from varstok_tts.text.markup.cast import turns
from varstok_tts.text.markup.directions import (
    PRONUNCIATION_END,
    VOICE_END,
    Directions,
    Pronunciation,
    Silence,
    Take,
    VoiceStart,
)
from varstok_tts.text.markup.emoji import SHORT_LINE
from varstok_tts.text.markup.tags import without_opening_thought

LINE_BREAK = "\u2028"

_WORD = r"[^\s:,;.!?\"]{1,20}+"
_LABELLED = re.compile(rf"(?P<label>{_WORD}(?: {_WORD}){{0,3}})(?:\.?: +\S| [-–—] [$£€]?\d.{{0,16}}$| [$£€]\d[\d.,]*$)")
_ENTITY = re.compile(r"&(?:[a-zA-Z][a-zA-Z0-9]{1,31};|#\d+;?|#[xX][0-9a-fA-F]+;?)")
_FORMULA = re.compile(f"{FORMULA_START}([^{FORMULA_START}{FORMULA_END}\n]*+){FORMULA_END}")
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
        (r"(?<!\S)(?:\*{4} ?){1,3}(?=\d{4}\b)", "ending in "),  # a card's number
        (r"(?<![@#$%&*!^])(?=!*+[@#$%&*^]!*+[@#$%&^]!*+[@#$%&*^])[@#$%&*!^]+", " "),  # comic-strip swearing
        (rf"({PRODUCT})|\*+|`+|~~+|(?<![\w/])_+|(?<!_)_++(?![\w@])", r"\1"),
        (rf"(?<!\S)(?:[:;=]-?[()DPp/|]{{1,3}}|[xX]D|\^\^)(?![^\s.,!?{SENTENCE_END}])", ""),  # emoticons
        (r"(?<!\S):[a-z][a-z_]{1,30}:(?!\w)", ""),  # emoji by name
    ]
]


class PlainText(str):
    """Text whose markup has been read already, as in a book or a cue. What looks like markup in it is its own words.

    A blank line parts paragraphs, `LINE_BREAK` is a short pause, and footnote marks are skipped. LaTeX stands between
    `FORMULA_START` and `FORMULA_END`. Takes, `[word](/ipa/)` and a cast's labels count, and so does SSML whose tags
    open with `TAG_START`. Nothing else has a meaning.
    """


@dataclass
class Paragraph:
    """The keys are places in `text`, where the words go on."""

    text: str  # as written, without markup but for the marks around a formula; empty if there are only directions
    speakers: dict[int, str | None]  # from 0 on; None is the main voice
    pauses: dict[int, float] = field(default_factory=dict)  # in seconds
    takes: dict[int, int] = field(default_factory=dict)
    pronunciations: dict[tuple[int, int], Pronunciation] = field(default_factory=dict)  # by start and end
    citations: list[str] = field(default_factory=list)  # marks that were left out, and might have been words


def paragraphs(text: str, cast: Collection[str] = ()) -> list[Paragraph]:
    """A line end is a space and a blank line parts paragraphs. A heading, item, row or labelled line stands alone."""
    directions = Directions(cast)
    parts = (_plain_parts if isinstance(text, PlainText) else _marked_up_parts)(text, cast, directions)
    return list(_directed(parts, directions))


def speakers_in(text: str, cast: Collection[str]) -> set[str]:
    """The names of the cast that have something to say in the text."""
    return {name for each in paragraphs(text, cast) for name in each.speakers.values() if name and each.text}


_Part = tuple[str | None, str, list[str]]  # the name of its label, its running text, and its doubtful citations


def _marked_up_parts(text: str, cast: Collection[str], directions: Directions) -> Iterator[_Part]:
    text = without_opening_thought(emoji.sort_out(clean(_ENTITY.sub(_character, text), keep_emoji=True)))
    text, set_aside = formulas.set_aside(directions.set_aside(text))
    text = without_sound_tags(text)
    if _MAY_BE_MARKUP.search(text):
        from varstok_tts.text.markup.markdown import blocks_of

        blocks = blocks_of(text)
    else:
        blocks = re.split(r"\n *\n", text)
    for speaker, turn in (each for block in blocks for each in turns(block, cast)):
        for part in _parted_at_labels(turn.lstrip()):
            citations: list[str] = []
            yield speaker, formulas.put_back(_running_text(part, citations), set_aside), citations


def _plain_parts(text: str, cast: Collection[str], directions: Directions) -> Iterator[_Part]:
    def words(part: str) -> str:
        return TAG_START.join(emoji.only_ratings(clean(each, True)) for each in part.split(TAG_START))

    def cleaned(line: str) -> str:
        parts = enumerate(_FORMULA.split(line))
        return "".join(
            f"{FORMULA_START}{clean(part)}{FORMULA_END}" if place % 2 else words(part) for place, part in parts
        )

    text = directions.set_aside_in_plain(f"{LINE_END}\n".join(map(cleaned, text.split(LINE_BREAK))))
    for speaker, turn in (each for block in re.split(f"(?<!{LINE_END})\n\n", text) for each in turns(block, cast)):
        citations: list[str] = []
        parts = enumerate(_FORMULA.split(turn))
        turn = "".join(
            f"{FORMULA_START}{part}{FORMULA_END}" if place % 2 else without_note_marks(part, citations)
            for place, part in parts
        )
        turn = re.sub(rf"(\w[\"']?)? ?{LINE_END}", lambda end: f"{end[1]}{LINE_END} " if end[1] else " ", turn)
        yield speaker, " ".join(turn.split()), citations


def _directed(parts: Iterable[_Part], directions: Directions) -> Iterator[Paragraph]:
    """A label holds for its paragraph, or for the next if it stands alone. A `<voice>` holds until it is closed."""
    voices: list[str | None] = []
    waiting = None
    for label, marked, citations in parts:
        text, placed = directions.take_out(marked)
        label = label or waiting
        waiting = None if text else label
        if not marked:
            continue
        outer = len(voices)  # a label counts for more than the tags around its paragraph
        paragraph = Paragraph(text, {0: label or (voices[-1] if voices else None)}, citations=citations)
        opened: tuple[int, Pronunciation] | None = None
        for place, direction in placed:
            if isinstance(direction, Silence):
                paragraph.pauses[place] = paragraph.pauses.get(place, 0) + direction.seconds
            elif isinstance(direction, Take):
                paragraph.takes[place] = direction.number
            elif isinstance(direction, Pronunciation):
                opened = place, direction
            elif direction == PRONUNCIATION_END and opened and opened[0] < place:
                paragraph.pronunciations[opened[0], place], opened = opened[1], None
            elif isinstance(direction, VoiceStart) or direction == VOICE_END:
                if isinstance(direction, VoiceStart):
                    voices.append(direction.name or next(reversed(paragraph.speakers.values())))
                else:
                    del voices[-1:]
                    outer = min(outer, len(voices))
                paragraph.speakers[place] = voices[-1] if len(voices) > (outer if label else 0) else label
        yield paragraph


def _parted_at_labels(block: str) -> Iterator[str]:
    """Lines that stand alone, such as "Name: John", are told from those that wrapping has made."""
    lines = block.split("\n")
    start = 0
    for end, (line, following) in enumerate(pairwise(map(str.strip, lines)), 1):
        if _are_apart(line, following):
            yield "\n".join(lines[start:end])
            start = end
    yield "\n".join(lines[start:])


def _are_apart(line: str, following: str) -> bool:
    labels = [found["label"] for found in map(_LABELLED.match, (line, following)) if found]
    if not labels or leads_on(line):
        return False
    if len(labels) == 2:
        is_clause = any(label[0].islower() and " " in label for label in labels)
        return not is_clause or max(len(line), len(following)) <= SHORT_LINE // 2
    is_name = all(word[0].isupper() for word in labels[0].split()[2:]) and not re.search(r"\bsa(?:id|ys)$", labels[0])
    return is_name and len(line) <= SHORT_LINE and line[:1].isupper() and following[:1].isupper()


def _character(entity: re.Match[str]) -> str:
    """An entity's character, so that it can be cleaned. One that could be taken for markup is left to the parser."""
    character = html.unescape(entity[0]) if len(entity[0]) < 40 else " "
    return entity[0] if character.isascii() and character.isprintable() and character != " " else character


def _running_text(block: str, citations: list[str]) -> str:
    text = re.sub(r"(?<=[a-zA-Z])- *+\n *+(?=[a-z])", mend_word, block)
    text = without_note_marks(" ".join(text.split()), citations)
    for pattern, replacement in _DECORATION:
        text = pattern.sub(replacement, text)
    text = re.sub(rf"(?<!\S)<3(?![^\s.,!?{SENTENCE_END}])", lambda heart: heart[0] * emoji.means_love(heart), text)
    return " ".join(text.split())
