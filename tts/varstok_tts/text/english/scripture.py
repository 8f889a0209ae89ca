"""Chapters and verses of the Bible, which look like times of day and ratios."""

from varstok_tts.text.english.numbers.words import cardinal, ordinal
from varstok_tts.text.english.rules import Match, Rules, any_of, table, word_set

RULES = Rules()

_BOOKS = word_set("""
    Genesis Exodus Leviticus Numbers Deuteronomy Joshua Judges Ruth Samuel Kings Chronicles Ezra Nehemiah Esther Job
    Psalm Psalms Proverbs Ecclesiastes Solomon Songs Isaiah Jeremiah Lamentations Ezekiel Daniel Hosea Joel Amos Obadiah
    Jonah Micah Nahum Habakkuk Zephaniah Haggai Zechariah Malachi Matthew Mark Luke John Acts Romans Corinthians
    Galatians Ephesians Philippians Colossians Thessalonians Timothy Titus Philemon Hebrews James Peter Jude Revelation
""")
_SHORT = table("""
    Gen Genesis, Exod Exodus, Lev Leviticus, Num Numbers, Deut Deuteronomy, Judg Judges, Kgs Kings, Chron Chronicles
    Neh Nehemiah, Ps Psalm, Prov Proverbs, Eccl Ecclesiastes, Isa Isaiah, Jer Jeremiah, Ezek Ezekiel, Zech Zechariah
    Mt Matthew, Mk Mark, Lk Luke, Jn John, Rom Romans, Cor Corinthians, Gal Galatians, Eph Ephesians, Col Colossians
    Thess Thessalonians, Heb Hebrews, Jas James, Pet Peter, Rev Revelation
""")
# Without a dot, these are people.
_NICKNAMES = table("Josh Joshua, Sam Samuel, Dan Daniel, Matt Matthew, Phil Philippians, Tim Timothy")
_IN_PARTS = word_set("Samuel Kings Chronicles Corinthians Thessalonians Timothy Peter John")
_NUMBER = r"[1-9]\d{0,2}"


@RULES.on(
    rf"\b(?:(?P<part>[123]) ?)?(?P<book>{any_of(_BOOKS)}|{any_of(_SHORT)}\.?|{any_of(_NICKNAMES)}(?:\.|(?<=\d ...))) "
    rf"(?P<chapter>{_NUMBER}):(?P<verse>{_NUMBER})(?:[-–](?:(?P<last_chapter>{_NUMBER}):)?(?P<last>{_NUMBER}))?"
    r"(?![\w]|[-–:.]\d| ?(?i:[ap]\.?m)\b)"
)
def _reference(match: Match) -> str:
    """The words "chapter" and "verse" are left out, since "Mark 2:30-3:15" may be an appointment."""
    written = match["book"].rstrip(".")
    book = _SHORT.get(written) or _NICKNAMES.get(written, written)
    if match["part"]:
        book = f"{ordinal(match['part']) if book in _IN_PARTS else match['part']} {book}"
    end = " ".join(map(cardinal, filter(None, match.group("last_chapter", "last"))))
    pause = "," if end and not match["last_chapter"] else ""
    return f"{book} {cardinal(match['chapter'])}{pause} {cardinal(match['verse'])}" + (f" to {end}" if end else "")
