"""Tables of kept columns, and their bytes as Arrow IPC, which holds data and no code."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import attrgetter

import numpy as np
import pyarrow as pa

from annstore.errors import CorruptIndexError
from annstore.tables.columns import labels
from annstore.tables.columns.arrow_types import ARROW_ERRORS, field_of, from_numpy, plain, plain_type
from annstore.tables.columns.layout import Column, Layout
from annstore.tables.stored.restore import GROUPS, KEY, kept_schema

_WRITE = pa.ipc.IpcWriteOptions(use_threads=False)
_READ = pa.ipc.IpcReadOptions(use_threads=False)


def encode(table: pa.Table) -> bytes:
    """A table of plain types, with at least one row, as one batch."""
    sink = io.BytesIO()  # It hands over its bytes without a copy.
    with pa.ipc.new_stream(sink, table.schema, options=_WRITE) as writer:
        (batch,) = table.combine_chunks().to_batches()
        writer.write_batch(batch)
    return sink.getvalue()


def decode(data: bytes) -> pa.Table:
    try:
        reader = pa.ipc.open_stream(pa.py_buffer(data), options=_READ)
        table = pa.Table.from_batches([reader.read_next_batch()])
        table.validate(full=True)
    except (*ARROW_ERRORS, StopIteration) as error:
        raise CorruptIndexError(f"a record of kept columns is damaged: {error}") from None
    return table


class Decoder:
    """Decodes a run of records, and parses the schema again only where it changes."""

    def __init__(self) -> None:
        self._head, self._schema = b"", None

    def decode(self, data: bytes) -> pa.RecordBatch:
        if self._schema is None or not data.startswith(self._head):
            table = decode(data)
            head = table.schema.serialize().to_pybytes()
            if data.startswith(head):
                self._head, self._schema = head, table.schema
            return pa.record_batch([column.chunk(0) for column in table.columns], schema=table.schema)
        try:
            batch = pa.ipc.read_record_batch(pa.py_buffer(data).slice(len(self._head)), self._schema)
            batch.validate(full=True)
        except (*ARROW_ERRORS, EOFError) as error:
            raise CorruptIndexError(f"a record of kept columns is damaged: {error}") from None
        return batch


def join(batches: list[pa.RecordBatch], schema: pa.Schema) -> pa.Table:
    """The columns of `schema`, with one step for each run of batches that are alike."""
    runs = (pa.Table.from_batches(run) for _, run in groupby(batches, attrgetter("schema")))
    try:
        return concat_as([run.select(schema.names) for run in runs], schema)
    except KeyError as error:
        raise CorruptIndexError(f"a record of kept columns is damaged: {error}") from None


def take(table: pa.Table, rows: np.ndarray, is_valid: np.ndarray | None = None) -> pa.Table:
    is_all = is_valid is None and len(rows) == len(table) and bool((rows == np.arange(len(rows))).all())
    return table if is_all else copy(table, rows, is_valid)


def copy(table: pa.Table, rows: np.ndarray, is_valid: np.ndarray | None = None) -> pa.Table:
    """`Table.take` would import pandas to look at a NumPy array."""
    return table.take(from_numpy(rows, is_valid))


def keys_of(table: pa.Table) -> list[bytes]:
    return table[KEY].cast(pa.large_binary()).to_pylist()


def arrays_of(table: pa.Table | None) -> dict[str, pa.Array]:
    return {} if table is None else dict(zip(table.column_names, map(plain, table.columns), strict=True))


def table_of(arrays: Sequence[pa.Array], names: Sequence[str]) -> pa.Table:
    return pa.Table.from_arrays(arrays, names)


def null_table(columns: Sequence[Column], count: int) -> pa.Table:
    arrays = [pa.nulls(count, plain_type(field_of(column).type)) for column in columns]
    return table_of(arrays, [column.name for column in columns])


def groups_of(table: pa.Table) -> np.ndarray:
    """The pair of each row's label."""
    return labels.pairs_of(table[GROUPS])[0]


def concat(tables: Iterable[pa.Table], layout: Layout) -> pa.Table:
    """One table of the layout's types, which may be wider than those that the rows were stored with."""
    return concat_as(tables, kept_schema(layout))


def concat_as(tables: Iterable[pa.Table], schema: pa.Schema) -> pa.Table:
    alike = [table if table.schema == schema else _widened(table, schema) for table in tables]
    if not alike:
        return pa.Table.from_batches([], schema)
    return (alike[0] if len(alike) == 1 else pa.concat_tables(alike)).combine_chunks()


def select(layout: Layout, names: Iterable[str]) -> pa.Schema:
    return pa.schema(map(kept_schema(layout).field, names))


def side_by_side(tables: Sequence[pa.Table], names: Sequence[str]) -> pa.Table:
    """Those columns, from tables that have the same rows."""
    columns = {name: array for table in tables for name, array in arrays_of(table).items()}
    return table_of([columns[name] for name in names], names)


def _widened(table: pa.Table, schema: pa.Schema) -> pa.Table:
    try:
        return table.cast(schema, safe=False)
    except (pa.ArrowException, ValueError):
        raise CorruptIndexError(
            f"a record holds the kept columns {table.schema!s:.200}, not {schema!s:.200}"
        ) from None
