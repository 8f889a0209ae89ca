"""Text whose markup has been read already, as in a book or a cue. What looks like markup in it is its own words."""

import re

from varstok_tts.text.characters import clean
from varstok_tts.text.english.rules import FORMULA_END, FORMULA_START, LINE_END
from varstok_tts.text.markup.layout import Paragraph
from varstok_tts.text.markup.notes import without_note_marks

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
