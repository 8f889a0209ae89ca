"""A user's text to paragraphs of running text."""

import html
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from varstok_tts.text.characters import EMOJI, clean, mend_word
from varstok_tts.text.english.rules import FORMULA_END, FORMULA_START, LINE_END, Match, after, before
from varstok_tts.text.markup import formulas
from varstok_tts.text.markup.asides import without_note_marks, without_sound_tags
from varstok_tts.text.markup.pauses import mark_pauses, take_pauses
from varstok_tts.text.markup.tags import without_opening_thought
from varstok_tts.text.traced import Traced

# Lines that stand alone, such as "Name: John", told from those that wrapping has made.

SHORT_LINE = 40

_WORD = r"[^\s:,;.!?\"]{1,20}+"
_LABELLED = re.compile(rf"(?P<label>{_WORD}(?: {_WORD}){{0,3}})(?:\.?: +\S| [-–—] [$£€]?\d.{{0,16}}$| [$£€]\d[\d.,]*$)")
_LEADS_ON = re.compile(
    r"(?:[,;-]|\b(?:[Aa]n?|[Tt]he|of|to|in|on|at|by|for|from|with|and|or|but|[Mm]y|[Yy]our|[Oo]ur|their|is|are|was"
    r"|Mr\.?|Mrs\.?|Dr\.?)) *$"
)


def leads_on(words: str) -> bool:
    """Whether they end where no sentence can."""
    return bool(_LEADS_ON.search(words.rstrip()[-20:])) and not re.search(r"(?:\w:? A|: on|[A-Z]-) *$", words[-20:])


def parted_at_labels(block: str) -> Iterator[str]:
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


# The few emoji that are heard: as a word, as a bullet, or as the end of a sentence.

SENTENCE_END = "\ue003"  # no part of the user's spelling

_TICKS, _CROSSES, _HEARTS = "✅✓✔☑🗸", "❌✗✘✖✕❎☒🚫", "❤♥💕💖💗💙💚💛💜🧡🖤🤍"
_WORDS = dict.fromkeys(_TICKS, "yes") | dict.fromkeys(_CROSSES, "no") | dict.fromkeys(_HEARTS + "<", "love")
_HEARD = rf"[{_TICKS}{_CROSSES}{_HEARTS}]\ufe0f?|(?<!\S)<3(?![^\s.,!?])"
_RUN = re.compile(rf"{EMOJI}(?: ?{EMOJI})*+")
_BULLET = re.compile(rf" *+\d?{EMOJI}++[ *_]*+(?P<first>[\w$£€\"])[^|]*+$")


def sort_out(text: str) -> str:
    """Remove all emoji but those that stand for a word."""
    if not _RUN.search(text):
        return text
    return re.sub(f" {{1,2}}{SENTENCE_END}", SENTENCE_END, _RUN.sub(_kept, _part_bullets(text)))


def as_words(text: Traced) -> Traced:
    def word(mark: Match) -> str:
        return (
            " " * before(mark, r"\S") + _WORDS[mark[0][0]] + " " * after(mark, r"[\w@#]") if _is_word(mark) else mark[0]
        )

    return text.sub(_HEARD, word).sub(SENTENCE_END, ".")


def unread(text: Traced) -> Traced:
    """Remove the emoji that stand for words, in a language whose words for them are not known."""
    return text.sub(f"(?:{_HEARD}) ?", lambda mark: "" if _is_word(mark) else mark[0])


def means_love(heart: Match) -> bool:
    has_subject = before(
        heart, r"(?:(?<!do )(?<!am )\bI|(?<!for )(?<!if )(?<!while )\bi|\b(?i:we|they))(?: (?:really|just|all))? ?"
    )
    return (has_subject and after(heart, r" ?[\w@#]")) or before(heart, r"(?i:\b(?:made|built|sent) with) ")


def _is_word(mark: Match) -> bool:
    return mark[0][0] != "<" or means_love(mark)


def _part_bullets(text: str) -> str:
    lines = text.split("\n")
    bullets = [_BULLET.match(line) for line in lines]
    for index in range(1, len(lines)):
        previous, bullet = lines[index - 1].rstrip(), bullets[index]
        if bullet:
            is_wrapped = bullet["first"].islower() and len(previous) > SHORT_LINE and previous[-1] not in ".:!?"
            is_parted = bool(bullets[index - 1]) or not is_wrapped
        else:
            has_ended = bullets[index - 1] and len(previous) <= SHORT_LINE and not leads_on(previous)
            is_parted = bool(has_ended) and lines[index][:1].isupper()
        lines[index] = "\n" * is_parted + lines[index]
    return "\n".join(lines)


def _kept(run: Match) -> str:
    marks = run[0].replace("\ufe0f", "")
    if not marks:
        return ""
    if (marks in _WORDS and marks not in _HEARTS and _is_answer(run)) or (marks[0] in _HEARTS and means_love(run)):
        is_last_word = marks[0] not in _HEARTS and after(run, r"[ *]*[A-Z]")
        return (run[0] if len(marks) == 1 else marks[0]) + SENTENCE_END * is_last_word
    ends_words = before(run, r"[\w%)][*_]{0,3} {0,2}") and not leads_on(
        run.string[max(0, run.start() - 20) : run.start()]
    )
    opens_sentence = after(run, r"[*_]{0,3} *\n? *[*_\"]{0,3}(?:[A-Z][a-z']|[AI] |OK\b)")
    return SENTENCE_END + " " * (not after(run, r"[*_\s]")) if ends_words and opens_sentence else " "


def _is_answer(mark: Match) -> bool:
    """Whether a tick or cross is all that a table's cell or a label has to say."""
    if before(mark, r"(?:\||<td[^<>]*>)[ *]*") or (after(mark, r"[ *]*\|") and before(mark, r"^|\n")):
        return after(mark, r"[ *]*(?:[|(\n]|</td>|$)")
    is_labelled = before(mark, r"[\w)][*_]{0,2}(?::| [-–—=])[*_]{0,2} {0,2}")
    return is_labelled and after(mark, r"[ *]*(?:[|(\n.,;]|$|[A-Z][\w ]{0,20}:[* ]*" + EMOJI + ")")


# A user's text to paragraphs of running text.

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
        (rf"(?<!\S)(?:[:;=]-?[()DPp/|]{{1,3}}|[xX]D|\^\^)(?![^\s.,!?{SENTENCE_END}])", ""),  # emoticons
        (r"(?<!\S):[a-z][a-z_]{1,30}:(?!\w)", ""),  # emoji by name
    ]
]


class Paragraph(NamedTuple):
    text: str  # as written, without markup but for the marks around a formula; empty if there are only pauses
    pauses: dict[int, float]  # seconds, by the place where the text goes on


def paragraphs(text: str) -> list[Paragraph]:
    """A line end is a space and a blank line parts paragraphs. A heading, item, row or labelled line stands alone."""
    text = without_opening_thought(sort_out(clean(_ENTITY.sub(_character, text), keep_emoji=True)))
    text, set_aside = formulas.set_aside(mark_pauses(text))
    text = without_sound_tags(text)
    if _MAY_BE_MARKUP.search(text):
        from varstok_tts.text.markup.markdown import blocks_of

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
    text = re.sub(rf"(?<!\S)<3(?![^\s.,!?{SENTENCE_END}])", lambda heart: heart[0] * means_love(heart), text)
    return " ".join(text.split())


# Text whose markup has been read already, as in a book or a cue. What looks like markup in it is its own words.

LINE_BREAK = "\u2028"

_FORMULA = re.compile(f"{FORMULA_START}([^{FORMULA_START}{FORMULA_END}\n]*+){FORMULA_END}")


class PlainText(str):
    """A blank line parts paragraphs, `LINE_BREAK` is a short pause, and footnote marks are skipped.

    LaTeX stands between `FORMULA_START` and `FORMULA_END`. Nothing else has a meaning.
    """


def plain_paragraphs(text: PlainText) -> list[Paragraph]:
    cleaned = LINE_END.join(map(_cleaned, text.split(LINE_BREAK)))
    marked = re.sub(rf"(\w[\"']?)? ?{LINE_END}", lambda end: f"{end[1]}{LINE_END} " if end[1] else " ", cleaned)
    return [Paragraph(words, {}) for each in marked.split("\n\n") if (words := " ".join(each.split()))]


def _cleaned(line: str) -> str:
    return "".join(
        f"{FORMULA_START}{clean(part)}{FORMULA_END}" if place % 2 else without_note_marks(clean(part))
        for place, part in enumerate(_FORMULA.split(line))
    )
