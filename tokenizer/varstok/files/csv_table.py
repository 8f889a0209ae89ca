"""CSV whose text stays text in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable

# A spreadsheet runs a cell that starts with one of these signs, and in some locales splits cells at a semicolon.
FORMULA_START = re.compile(r"""(?:^|(?<=[;,]))(?=[\s"]*[=+\-@＝＋－＠])""")


def csv_table(rows: Iterable[Iterable[object]]) -> str:
    table = io.StringIO()
    inert = ([FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(table).writerows(inert)
    return table.getvalue()
