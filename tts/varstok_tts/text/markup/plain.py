"""Text whose markup has been read already, as in a book or a cue. What looks like markup in it is its own words."""

from varstok_tts.text.characters import clean
from varstok_tts.text.markup.layout import Paragraph
from varstok_tts.text.markup.notes import without_note_marks


class PlainText(str):
    """A blank line parts paragraphs, footnote marks are skipped, and nothing else has a meaning."""


def plain_paragraphs(text: PlainText) -> list[Paragraph]:
    cleaned = without_note_marks(clean(text))
    return [Paragraph(words, {}) for each in cleaned.split("\n\n") if (words := " ".join(each.split()))]
