"""Query results as Arrow batches, and the reader that streams them."""

from __future__ import annotations

import io
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from annstore.distances.units import Unit
from annstore.errors import InputError
from annstore.tables.columns import geo
from annstore.tables.columns.arrow_types import dress, field_of, from_numpy, plain, plain_type
from annstore.tables.columns.keys import marked
from annstore.tables.columns.layout import Column

Reader: TypeAlias = pa.RecordBatchReader
# Among the results' own columns. The others are floats.
INTEGERS = ("query", "rank", "id", "count")
_LENGTHS = ("distance", "plain_distance", "along")
# These are null where they are not finite.
_OPTIONAL = ("along", "bearing")


def names_beside(
    own: Sequence[str],
    kept: Iterable[str],
    carried: Iterable[str] = (),
    spelling: Callable[[str], str] = str,
) -> list[str]:
    """A name that is taken gets the prefix `site_` or `query_`. `spelling` says which names are the same."""
    sides = [("site_", name) for name in kept] + [("query_", name) for name in carried]
    taken, wanted, names = set(own), {spelling(name) for _, name in sides}, []
    for prefix, given in sides:
        name = given
        while spelling(name) in taken or (name != given and spelling(name) in wanted):
            name = prefix + name
        taken.add(spelling(name))
        names.append(name)
    return names


def _own_field(name: str, column: Column | None, unit: Unit | None) -> pa.Field:
    if column:
        return field_of(column) if column.geo else marked(pa.field(name, field_of(column).type), column)
    stated = "deg" if name == "bearing" else unit and name in _LENGTHS and unit.name
    kind = pa.int64() if name in INTEGERS else pa.float64()
    return pa.field(name, kind, metadata={"unit": stated} if stated else None)


class ResultTable:
    """The results' own columns, the sites' kept ones, and then the queries' carried ones.

    `typed` has those of its own columns that are no plain numbers: keys, and a geometry.
    """

    def __init__(
        self,
        own: Sequence[str],
        kept: Sequence[Column],
        carried: Sequence[Column],
        has_nulls: bool,
        spelling: Callable[[str], str] = str,
        typed: Mapping[str, Column] = {},
        unit: Unit | None = None,
    ) -> None:
        fields = [_own_field(name, typed.get(name), unit) for name in own]
        columns, geometries = [*kept, *carried], {name: typed[name].geo for name in own if name in typed}
        names = names_beside(own, (c.name for c in kept), (c.name for c in carried), spelling)
        for name, column in zip(names, columns, strict=True):
            field = marked(field_of(column), column)
            fields.append(field.with_name(name).with_nullable(field.nullable or has_nulls))
            geometries[name] = column.geo
        self.schema = pa.schema(fields, geo.schema_metadata(geometries))
        types = [
            (field.type, column.categories) for field, column in zip(fields[len(own) :], columns, strict=True)
        ]
        self._types = types[: len(kept)], types[len(kept) :]

    def batch(
        self,
        own: Sequence[np.ndarray | pa.Array],
        is_found: np.ndarray | None,
        kept: pa.Table | None,
        carried: pa.Table | None,
    ) -> pa.RecordBatch:
        """Each has a row for each result. Where nothing is found, all but `query` and `carried` are null."""
        count, columns = len(own[0]), []
        for position, values in enumerate(own):
            if isinstance(values, np.ndarray):
                is_valid = is_found if position else None
                if self.schema.names[position] in _OPTIONAL:
                    is_valid = np.isfinite(values) & (True if is_found is None else is_found)
                columns.append(from_numpy(values, is_valid))
            else:
                kind = self.schema.field(position).type
                columns.append(pa.nulls(count, kind) if values is None else dress(plain(values), kind))
        for table, wanted in zip((kept, carried), self._types, strict=True):
            for position, (kind, categories) in enumerate(wanted):
                values = pa.nulls(count, plain_type(kind)) if table is None else plain(table.column(position))
                columns.append(dress(values, kind, categories))
        return pa.RecordBatch.from_arrays(columns, schema=self.schema)


def to_table(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> pa.Table:
    return pa.Table.from_batches(list(batches), schema)


def stream(
    schema: pa.Schema,
    batches: Generator[pa.RecordBatch, None, None],
    release: Callable[[], object] = lambda: None,
    memory: int = sys.maxsize,
) -> pa.RecordBatchReader:
    """A reader whose errors keep their type, and whose `close` closes the generator and calls `release`."""
    return _Reader(_Pipe(schema, batches, release), memory)


def memory_of(reader: Reader) -> int:
    """The budget that a stream's writer must keep to. Only exports and territories set one."""
    return reader.memory if isinstance(reader, _Reader) else sys.maxsize


def refuse_if_spent(reader: Reader) -> None:
    if isinstance(reader, _Reader) and reader.pipe.is_stopped:
        raise InputError(
            "this stream has already been read or closed; ask for it again, or keep the table that "
            "its read_all() gives"
        )


def offer_geometry(reader: Reader, make: Callable[[], Reader]) -> Reader:
    """`make` gives the rows of that stream again, with one geometry, for a file that needs one."""
    reader.pipe.with_geometry = make
    return reader


def with_geometry(reader: Reader) -> Reader | None:
    """What was offered for a stream, unless some of that has been read."""
    make = reader.pipe.with_geometry if isinstance(reader, _Reader) else None
    return make() if make else None


class _Pipe(io.RawIOBase):
    """Batches as the bytes of an IPC stream, made on demand."""

    def __init__(
        self, schema: pa.Schema, batches: Generator[pa.RecordBatch, None, None], release: Callable[[], object]
    ) -> None:
        self._batches, self._release = batches, release
        self._pending = schema.serialize()
        self._exhausted = False
        self.is_stopped = False
        self.with_geometry: Callable[[], Reader] | None = None

    def next_batch(self) -> pa.RecordBatch:
        if self.is_stopped and not self._exhausted:
            raise InputError("this reader was closed, or failed, before its end")
        self.with_geometry = None
        try:
            return next(self._batches)
        except BaseException as error:
            self._exhausted = isinstance(error, StopIteration)
            self.stop()
            raise

    def stop(self) -> None:
        self.is_stopped, self.with_geometry = True, None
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

    def __init__(self, pipe: _Pipe, memory: int) -> None:
        super().__init__(pipe)
        self.pipe, self.memory = pipe, memory

    def read_next_batch(self) -> pa.RecordBatch:
        return self.pipe.next_batch()

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        return self

    def read_all(self) -> pa.Table:
        try:
            return to_table(self.schema, self)
        finally:
            self.close()

    def close(self) -> None:
        self.pipe.stop()
