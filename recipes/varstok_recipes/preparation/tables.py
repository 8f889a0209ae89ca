"""Arrow tables that are mapped from disk, so that a node's processes share one copy and open it at once."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
from filelock import FileLock
from pyarrow import compute, ipc

from varstok.files.atomic import atomic_path

ROWS_IN_A_BATCH = 32_768

Arrays = Mapping[str, np.ndarray]
"""A row whose cells are arrays of one dimension."""
Content = tuple[Iterable[pyarrow.RecordBatch], Mapping[str, Any]]
"""A table's rows, and the facts that are kept with them as JSON."""


class Table:
    def __init__(self, columns: pyarrow.Table, path: Path | None = None) -> None:
        self.columns, self.path = columns, path

    @classmethod
    def open(cls, path: Path) -> "Table":
        with pyarrow.memory_map(str(path)) as file:
            return cls(ipc.open_file(file).read_all(), path)

    @classmethod
    def of(cls, rows: Iterable[Arrays]) -> "Table":
        """A table in memory."""
        batches = list(array_batches(rows))
        return cls(pyarrow.Table.from_batches(batches) if batches else pyarrow.table({}))

    @property
    def facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = json.loads(self.columns.schema.metadata[b"facts"])
        return facts

    def __len__(self) -> int:
        return len(self.columns)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process maps the file too."""
        return (Table.open, (self.path,)) if self.path else (Table, (self.columns,))

    def arrays(self, row: int) -> Arrays:
        columns = zip(self.columns.column_names, self.columns.columns, strict=True)
        return {name: column[int(row)].values.to_numpy() for name, column in columns}

    def lengths(self, name: str) -> np.ndarray:
        """Of each array in a column, without reading the arrays."""
        return compute.list_value_length(self.columns[name]).to_numpy() if len(self) else np.zeros(0, np.int32)


def array_batches(rows: Iterable[Arrays]) -> Iterator[pyarrow.RecordBatch]:
    """Numbers are kept in 32 bits."""
    rows = iter(rows)
    while some := list(islice(rows, ROWS_IN_A_BATCH)):
        columns = {}
        for name in some[0]:
            values = np.concatenate([row[name] for row in some])
            edges = np.cumsum([0, *(len(row[name]) for row in some)]).astype(np.int32)
            kind = np.float32 if values.dtype.kind == "f" else np.int32
            columns[name] = pyarrow.ListArray.from_arrays(edges, values.astype(kind, copy=False))
        yield pyarrow.record_batch(columns)


def find_table(folder: Path, name: str, key: str = "*") -> Table | None:
    """A damaged table counts as none."""
    for path in folder.glob(f"{name}-{key}.arrow"):
        with suppress(OSError, pyarrow.ArrowException):
            return Table.open(path)
    return None


def stored_table(folder: Path, name: str, key: str, make: Callable[[], Content]) -> Table:
    """The table that `key` names. Of several processes, one makes it, and it replaces those of other keys."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / f"{name}.lock"):
        if (table := find_table(folder, name, key)) is not None:
            return table
        path, (content, facts) = folder / f"{name}-{key}.arrow", make()
        batches = iter(content)
        first = next(batches, pyarrow.record_batch({}))
        schema = first.schema.with_metadata({"facts": json.dumps(facts)})
        with atomic_path(path) as scratch, ipc.new_file(str(scratch), schema) as writer:
            for batch in chain([first], batches):
                writer.write_batch(batch)
        for other in set(folder.glob(f"{name}-*.arrow")) - {path}:
            with suppress(OSError):  # Windows cannot remove a file that is mapped
                other.unlink()
        return Table.open(path)


def is_noted(memo: Path, key: str) -> bool:
    """Whether the file that tells what something was made from holds this key."""
    return memo.exists() and memo.read_text(errors="replace") == key


def fingerprint(*values: object) -> str:
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:16]
