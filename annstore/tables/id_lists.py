"""A column of ids by itself: a file that lists some sites, or the ids of a table of changes."""

from __future__ import annotations

import numpy as np

from annstore import keys
from annstore.errors import InputError
from annstore.tables.batch import Origin
from annstore.tables.columns.arrays import NO_VALUE, Cells
from annstore.tables.columns.layout import Column
from annstore.tables.options import FileOptions
from annstore.tables.plan import roles
from annstore.tables.plan.headers import Header
from annstore.tables.readers.base import Chunk, EmptyFileError, Hints, cells_of
from annstore.tables.readers.detect import open_inputs


def ids_in(chunk: Chunk, column: Column, key: keys.KeyKind | None) -> Cells:
    """The chunk's first column as int64 or, for an index that has keys, as an array of their bytes."""
    faults = {
        row: cause
        for blamed, causes in chunk.faults[::-1]
        if blamed in (None, column)
        for row, cause in causes.items()
    }
    if key is None:
        cells = cells_of(chunk.columns[0], column)
        return Cells(cells.values, cells.faults | faults)
    from annstore.tables.columns.arrow_types import plain

    cells = Cells(np.full(chunk.count, b"", object), faults)
    for row, value in enumerate(plain(chunk.columns[0]).to_pylist()):
        try:
            cells.values[row] = keys.to_bytes(value, key, is_spelt=True)
        except InputError as error:
            cells.faults.setdefault(row, NO_VALUE if value is None else str(error))
    return cells


def read_ids(
    given: object, like: Column, column: str | None = None, files: FileOptions | None = None
) -> np.ndarray:
    """The ids in a table's `column`, of the kind that `like` has.

    Without `column` they are in its only column, or else in the one that has the name of `like`.
    """
    try:
        tables = open_inputs(given, Hints(files or FileOptions(), [column or like.name]))
    except EmptyFileError:
        tables = []
    if tables is None:
        raise InputError(f"ids must come from a file or a table, not from {type(given).__name__}")
    found = [np.empty(0, object if like.key else np.int64)]
    for table in tables:
        header, is_alone = Header(table), len(table.names) == 1 and (column is None or table.unnamed)
        name = table.names[0] if is_alone else header.require(column or like.name)
        ids = roles.as_ids(header, name, like)
        for fragment in table.fragments([ids], 1 << 62):
            row = fragment.first_row
            for chunk in table.read([ids], fragment, 1 << 24):
                cells = ids_in(chunk, ids, like.key)
                for at in sorted(cells.faults)[:1]:
                    raise InputError(
                        f"{Origin(table.label, row, chunk.lines).row(at, name)}: {cells.faults[at]}"
                    )
                found.append(cells.values)
                row += chunk.count
    values = np.concatenate(found)
    return np.array([keys.from_bytes(one, like.key) for one in values], object) if like.key else values
