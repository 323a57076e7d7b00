"""Query results as Arrow batches, and the reader that streams them."""

from __future__ import annotations

import io
from collections.abc import Callable, Generator, Iterable, Iterator

import numpy as np
import pyarrow as pa

from annstore.errors import InputError
from annstore.tables.columns import geo
from annstore.tables.columns.arrow_types import dress, field_of, from_numpy, plain
from annstore.tables.columns.layout import Layout
from annstore.tables.stored.restore import CATEGORIES, VERBATIM

_OWN_FIELDS = {"query": pa.int64(), "rank": pa.int64(), "id": pa.int64(), "distance": pa.float64()}


def result_schema(layout: Layout, carried: Layout | None) -> pa.Schema:
    """`query`, `rank`, `id`, `distance`, the sites' kept columns, then the queries' carried ones.

    A name that is taken gets the prefix `site_` or `query_`.
    """
    fields = {name: pa.field(name, kind) for name, kind in _OWN_FIELDS.items()}
    sides = [("site_", column) for column in layout.of("keep")]
    sides += [("query_", column) for column in (carried.of("keep") if carried else ())]
    wanted = {column.name for _, column in sides}
    geometries = {}
    for prefix, column in sides:
        name = column.name
        while name in fields or (name != column.name and name in wanted):
            name = prefix + name
        fields[name] = field_of(column).with_name(name)
        geometries[name] = column.geo
    return pa.schema(fields.values(), geo.schema_metadata(geometries))


def result_batch(
    schema: pa.Schema,
    queries: np.ndarray,
    ranks: np.ndarray,
    ids: np.ndarray,
    distances: np.ndarray,
    kept: pa.Table | None,
    carried: pa.Table | None,
) -> pa.RecordBatch:
    """`kept` and `carried` have one row for each result."""
    columns = [from_numpy(np.asarray(values, np.int64)) for values in (queries, ranks, ids)]
    columns.append(from_numpy(np.asarray(distances, np.float64)))
    for table in (kept, carried):
        for position, field in enumerate(() if table is None else table.schema):
            if table is not None and not field.name.startswith(VERBATIM):
                categories = (field.metadata or {}).get(CATEGORIES)
                columns.append(dress(plain(table[position]), schema[len(columns)].type, categories))
    return pa.RecordBatch.from_arrays(columns, schema=schema)


def to_table(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> pa.Table:
    return pa.Table.from_batches(list(batches), schema)


def stream(
    schema: pa.Schema,
    batches: Generator[pa.RecordBatch, None, None],
    release: Callable[[], object] = lambda: None,
) -> pa.RecordBatchReader:
    """A reader whose errors keep their type, and whose `close` closes the generator and calls `release`."""
    return _Reader(_Pipe(schema, batches, release))


class _Pipe(io.RawIOBase):
    """Batches as the bytes of an IPC stream, made on demand."""

    def __init__(
        self, schema: pa.Schema, batches: Generator[pa.RecordBatch, None, None], release: Callable[[], object]
    ) -> None:
        self._batches, self._release = batches, release
        self._pending = schema.serialize()
        self._exhausted = False
        self._stopped = False

    def next_batch(self) -> pa.RecordBatch:
        if self._stopped and not self._exhausted:
            raise InputError("this reader was closed, or failed, before its end")
        try:
            return next(self._batches)
        except BaseException as error:
            self._exhausted = isinstance(error, StopIteration)
            self.stop()
            raise

    def stop(self) -> None:
        self._stopped = True
        self._batches.close()
        self._release()  # which the generator has not done if it never began, or was interrupted

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if size and not self._pending.size:
            try:
                self._pending = _messages(self.next_batch())
            except StopIteration:
                return b""
        head = self._pending[:size]
        self._pending = self._pending[head.size :]
        return head.to_pybytes()


def _messages(batch: pa.RecordBatch) -> pa.Buffer:
    """A batch and its dictionaries as IPC, without the stream's schema and end mark."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
        end = sink.tell()
    data = sink.getvalue()
    reader = pa.BufferReader(data)
    pa.ipc.read_message(reader)
    return data[reader.tell() : end]


class _Reader(pa.ipc.RecordBatchStreamReader):
    """`RecordBatchReader.from_batches` ignores `close`, and only the IPC reader can be subclassed.

    Python callers get the batches directly. Native ones, such as DuckDB, read them through the pipe.
    """

    def __init__(self, pipe: _Pipe) -> None:
        super().__init__(pipe)
        self._pipe = pipe

    def read_next_batch(self) -> pa.RecordBatch:
        return self._pipe.next_batch()

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        return self

    def read_all(self) -> pa.Table:
        try:
            return to_table(self.schema, self)
        finally:
            self.close()

    def close(self) -> None:
        self._pipe.stop()
