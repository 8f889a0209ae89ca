"""Indexes that are tables: LJ Speech's, Piper's, Coqui's, Hugging Face's and Common Voice's, by any spreadsheet."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from statistics import correlation

from varstok.errors import VarstokError
from varstok.files.text_file import read_text
from varstok_recipes.corpora.corpus import MAX_INDEX_BYTES, Corpus
from varstok_recipes.corpora.layouts.columns import AUDIO, SPEAKER, TEXT, Locator, plain_name, utterance_of
from varstok_tts.text.english.rules import word_set

# Which column of a table with no header is the text, and which the speaker, by what they hold.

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


# Reading a table.

_DELIMITERS = "|\t,;"
_SAMPLE_ROWS = 200
_MOST_COLUMNS = 64
_MOST_LINES_IN_A_CELL = 20

_Row = tuple[int, list[str]]  # with its line's number


def read_table(path: Path, needs_header: bool = False) -> Corpus:
    locator = Locator(path.parent)
    lines = _as_before_a_spreadsheet(read_text(path, MAX_INDEX_BYTES).split("\n"))
    samples = {each: [*islice(_rows(lines, each, locator), _SAMPLE_ROWS)] for each in _DELIMITERS}
    headers = {each: header for each, sample in samples.items() if (header := _header(sample))}
    if headers:
        delimiter = max(headers, key=lambda each: len(headers[each][1]))
        header_line, columns = headers[delimiter]
    elif needs_header:
        raise VarstokError(f"{path} has no header; name its columns file_name and text")
    else:
        is_quoted = any(re.search(r'[,;]"', line) for line in lines[:_SAMPLE_ROWS])
        delimiter, header_line, columns = _guess_layout(path, samples, locator, is_quoted)
    text_column = next((columns.index(name) for name in TEXT if name in columns), None)
    corpus = Corpus(layouts=[_layout_name(path, columns, bool(headers))])
    for number, cells in _rows(lines, delimiter, locator):
        if number <= header_line or [*map(plain_name, cells)] == columns:
            continue
        if text_column is not None and len(cells) > len(columns):  # a delimiter within the text, with no quotes
            if not headers and delimiter in "|\t" and not _is_in_text(cells[len(columns) :], columns):
                corpus.skip(
                    f"{path}, line {number}", f"a {delimiter!r} may be part of its text; put the text in quotes"
                )
                continue
            end = text_column + len(cells) - len(columns) + 1
            cells[text_column:end] = [delimiter.join(cells[text_column:end])]
        try:
            corpus.add(utterance_of(dict(zip(columns, cells + [""] * len(columns), strict=False)), locator))
        except VarstokError as error:
            corpus.skip(f"{path}, line {number}", error)
    return corpus


def _rows(lines: list[str], delimiter: str, locator: Locator) -> Iterator[_Row]:
    """Quotes are a spreadsheet's where they are well formed. LJ Speech and Common Voice use them as plain text."""
    index = 0
    while index < len(lines):
        first, cells = index, _parse(lines[index], delimiter)
        if cells is None:
            for last in range(index + 1, min(index + _MOST_LINES_IN_A_CELL, len(lines))):
                if any(locator.has(cell.strip(' "')) for cell in lines[last].split(delimiter)):
                    break
                if cells := _parse("\n".join(lines[first : last + 1]), delimiter):
                    index = last
                    break
        cells = lines[first].split(delimiter) if cells is None else cells
        index += 1
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield first + 1, cells


def _parse(record: str, delimiter: str) -> list[str] | None:
    if '"' not in record:
        return record.split(delimiter)
    try:
        is_spaced = record.partition(delimiter)[2].startswith(" ") and not record.startswith('"')
        return next(csv.reader([record], delimiter=delimiter, strict=True, skipinitialspace=is_spaced))
    except csv.Error:
        return None


def _as_before_a_spreadsheet(lines: list[str]) -> list[str]:
    """A spreadsheet that knows no bars cuts such lines at commas, and saves them quoted and padded to one width."""
    filled = [line for line in lines[:_SAMPLE_ROWS] if line.strip()]
    for delimiter in ",;\t":
        rows = [_parse(line, delimiter) or [""] for line in filled]
        was_saved = any(line[0] == '"' or line[-1] == delimiter for line in filled)
        if was_saved and len({*map(len, rows)}) == 1 and all("|" in "".join(row) or not any(row) for row in rows):
            return [delimiter.join(_parse(line, delimiter) or [line]).rstrip(delimiter) for line in lines]
    return lines


def _header(sample: list[_Row]) -> tuple[int, list[str]] | None:
    """The header's line number and column names, if there is a header. It may stand under a title."""
    for number, cells in sample[:20]:
        names = [plain_name(cell) for cell in cells]
        if {*names} & {*AUDIO} and {*names} & {*TEXT}:
            return number, names
    return None


def _guess_layout(
    path: Path, samples: dict[str, list[_Row]], locator: Locator, is_quoted: bool
) -> tuple[str, int, list[str]]:
    """The delimiter, the last line before the data, and the columns of a table that has no header."""
    found = {
        delimiter: [(number, cells) for number, cells in sample if len(cells) > 1 and locator.has(cells[0].strip())]
        for delimiter, sample in samples.items()
    }
    delimiter = max(found, key=lambda each: len(found[each]))
    rows = [cells for _, cells in found[delimiter]]
    if not rows:
        raise VarstokError(
            f"no line of {path} starts with an audio file in {path.parent}; "
            "write each as file|text, or name the columns file_name and text"
        )
    if any(_is_unknown_header(cells, locator) for _, cells in samples[delimiter][:1]):
        raise VarstokError(f"{path} has no column for the text; name it text or transcription")
    columns = _columns(rows, delimiter)
    roles = guess_roles(columns)
    if delimiter in ",;" and not is_quoted and is_stray_text(columns, roles):
        raise VarstokError(
            f"cannot tell whether each {delimiter!r} in {path} parts columns or belongs to the text; "
            "put each text in quotes, or write each line as file|text"
        )
    if "text" not in roles:
        raise VarstokError(f"{path} has no column for the text; write each line as file|text")
    return delimiter, 0, ["file", *roles]


def _columns(rows: list[list[str]], delimiter: str) -> list[list[str]]:
    """The columns after the file's. Cells that a delimiter within the text has parted are joined again."""
    # Commas and semicolons are common in text, so that rows with more of them have no more columns.
    width = (min if delimiter in ",;" else max)(map(len, rows))
    is_spaced = all(row[1].startswith(" ") for row in rows)
    columns: list[list[str]] = []
    for index in range(1, min(width, _MOST_COLUMNS)):
        cells = [row[index] if index < len(row) else "" for row in rows]
        if columns and is_cut_text(columns[-1], cells, is_spaced):
            columns[-1] = [delimiter.join(filter(None, pair)) for pair in zip(columns[-1], cells, strict=True)]
        else:
            columns.append(cells)
    return [[cell.strip() for cell in column] for column in columns]


def _is_in_text(extra_cells: list[str], columns: list[str]) -> bool:
    """A bar with a space after it is prose. With two texts in the row, it is not known which one holds it."""
    return columns[-1] == "text" and all(cell.startswith(" ") for cell in extra_cells)


def _is_unknown_header(cells: list[str], locator: Locator) -> bool:
    return plain_name(cells[0]) in AUDIO and not locator.has(cells[0].strip())


def _layout_name(path: Path, columns: list[str], has_header: bool) -> str:
    if "clientid" in columns:
        return f"Common Voice's {path.name}"
    if has_header:
        return f"{path.name} with {'a' if {*columns} & {*SPEAKER} else 'no'} speaker column"
    shown = "|".join(name or "unused" for name in columns)
    return f"{path.name} as {shown.replace('normalizedtext', 'normalized text')}"
