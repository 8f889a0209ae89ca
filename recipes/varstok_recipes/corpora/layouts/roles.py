"""Which column of a table with no header is the text, and which the speaker, by what they hold."""

import re
from statistics import correlation

from varstok_tts.text.english.rules import word_set

_TELLING_ROWS = 10  # fewer may differ, or follow the texts' lengths, by chance
# Languages, splits, sexes, moods and flags.
_OTHER_LABELS = word_set("""
    en eng english zh yue ja jp ko kr de fr es it pt ru nl pl train dev val valid validation eval test m f male female
    neutral happy sad angry surprised true false yes no
""")

Column = list[str]


def guess_roles(columns: list[Column]) -> list[str]:
    """Each is "text", "normalizedtext", "speaker", or nothing.

    Piper has `id|speaker|text` where LJ Speech has `id|text|normalized text`, and other lists add any other fact.
    """
    roles = [""] * len(columns)
    worded = [index for index, column in enumerate(columns) if any(map(str.isalpha, "".join(column)))]
    if not worded:
        return roles
    prose = [index for index in worded if not _are_labels(columns[index])]
    text = prose[0] if prose else max(worded, key=lambda index: _wordiness(columns[index]))
    copies = [index for index in worded if _is_copy(columns[index], columns[text])] or [text]
    for index, role in zip(copies, ["text", "normalizedtext"], strict=False):
        roles[index] = role
    for index, column in enumerate(columns):
        if index not in copies and _are_speakers(column, columns[text]):
            roles[index] = "speaker"
            break
    return roles


def is_cut_text(column: Column, following: Column, is_spaced: bool) -> bool:
    """Whether two columns are one text, cut at a delimiter in it. `is_spaced` is whether a space follows real ones."""
    pairs = [(cell.strip(), rest) for cell, rest in zip(column, following, strict=True) if rest.strip()]
    if not pairs or not any(character.isalpha() for cell, _ in pairs for character in cell):
        return False
    if not is_spaced and 2 * sum(rest.startswith(" ") for _, rest in pairs) > len(pairs):
        return True
    if _is_copy(following, column):
        return False
    if 2 * len(pairs) < len(column) and not _are_names(following):  # a text that few rows have is no column
        return True
    goes_on = sum(
        cell[:1].isupper() and not _ends(cell) and _ends(rest) and rest.lstrip()[0].islower() for cell, rest in pairs
    )
    return 2 * goes_on > len(pairs) and (not _are_names(column) or len({*column}) == len(column))


def is_stray_text(columns: list[Column], roles: list[str]) -> bool:
    """Whether prose that has no use stands next to a text, so that it may well be the rest of that text."""
    return any(
        {*roles[index : index + 2]} == {"text", ""}
        and not _are_labels(columns[index + (roles[index] == "text")])
        and 2 * sum(map(_ends, columns[index])) < len(columns[index])
        for index in range(len(columns) - 1)
    )


def _ends(cell: str) -> bool:
    return cell.rstrip("\"'”’) ").endswith((".", "?", "!"))


def _wordiness(column: Column) -> tuple[bool, int, int]:
    return not _are_names(column), len({*column}), sum(map(len, column))


def _are_names(column: Column) -> bool:
    return all(cell.count(" ") < 3 and not cell.endswith((".", "?", "!", ",")) for cell in column)


def _are_labels(column: Column) -> bool:
    return _are_names(column) or 3 * len({*column}) <= len(column)


def _is_copy(column: Column, text: Column) -> bool:
    """Whether a column keeps a third of the text's words in most of its rows. Phonemes and translations do not."""
    pairs = [(_words(cell), _words(other)) for cell, other in zip(column, text, strict=True) if cell]
    return 2 * sum(3 * len(one & other) >= len(other) for one, other in pairs) >= len(pairs)


def _words(cell: str) -> set[str]:
    """A script without spaces is compared by its characters."""
    return set(re.findall(r"[a-z]+|[^\W\d]", cell.lower()))


def _are_speakers(column: Column, text: Column) -> bool:
    names = [*filter(None, column)]
    if 2 * len(names) <= len(column) or not _are_labels(column):
        return False
    if all(re.sub("[-_][a-z]{2}$", "", name.lower()) in _OTHER_LABELS for name in names):
        return False
    if any(re.fullmatch(r"-?\d*[.,:]\d[\d.:]* ?s?", name) for name in names):
        return False
    return len(names) < _TELLING_ROWS or (len({*names}) < len(names) and not _are_lengths(column, text))


def _are_lengths(column: Column, text: Column) -> bool:
    lengths = [*map(len, text)]
    if not all(re.fullmatch("[0-9]{1,12}", cell) for cell in column) or len({*lengths}) < 2:
        return False
    values = [*map(int, column)]
    return len({*values}) > 2 and correlation(values, lengths) > 0.8
