"""Arrow tables, Arrow streams and Arrow IPC files."""

from __future__ import annotations

import errno
import os
import tempfile
import weakref
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import pyarrow as pa

from annstore.errors import Error, InputError
from annstore.tables.columns import geo, vectors
from annstore.tables.columns.arrow_types import ARROW_ERRORS, indexes, plain, plain_type, roomy, types
from annstore.tables.columns.layout import Column
from annstore.tables.readers.base import SAMPLE_ROWS, Chunk, Fragment, Input, batch_rows, row_bytes

# A column's sample is its first values that are not null. They are sought among this many rows.
_SEARCHED_ROWS = 1 << 16
# Shorter batches are joined, since each has a fixed cost.
_FEW_ROWS = 8192
_SCAN_BYTES = 1 << 24


class ArrowInput(Input):
    """Anything that has a schema and gives record batches."""

    kind = "Arrow data"
    repeatable = True

    def _set_schema(self, schema: pa.Schema) -> None:
        self.schema, self.names, self.metadata = schema, schema.names, schema.metadata or {}
        self.geometries, self.primary_geometry = geo.geometries(schema)
        self.incidental = self.unlisted = frozenset(
            name for name in self.names if name.startswith("__index_level_")
        )

    @abstractmethod
    def _batches(
        self, names: list[str], fragment: Fragment | None, batch_bytes: int
    ) -> Iterable[pa.RecordBatch]:
        """Batches that hold at least those columns."""

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except ARROW_ERRORS as error:
            is_the_systems = getattr(error, "errno", None) not in (None, errno.EINVAL)
            if isinstance(error, Error | MemoryError) or is_the_systems:
                raise
            cause = " ".join(str(error).split())
            raise InputError(self.complain(f"cannot be read as {self.kind}: {cause}")) from None

    def describe(self, name: str, role: str) -> Column:
        with self._reading():
            field = self._with_room(self._field(name))
            return vectors.describe(field, self.geometries.get(name), role, lambda: self._sample(field))

    def _field(self, name: str) -> pa.Field:
        return self.schema.field(name)

    def _sample(self, field: pa.Field) -> pa.Array:
        found, searched = [pa.nulls(0, plain_type(field.type))], 0
        for batch in self._first_batches(field.name):
            column = batch[field.name][: _SEARCHED_ROWS - searched]
            if types.is_dictionary(column.type) and column.null_count < len(column):
                return column.drop_null()[:SAMPLE_ROWS]  # with its dictionary, which says the categories
            found.append(plain(column if column.null_count else column[:SAMPLE_ROWS]).drop_null())
            searched += len(column)
            if sum(map(len, found)) >= SAMPLE_ROWS or searched == _SEARCHED_ROWS:
                break
        return pa.concat_arrays(found)[:SAMPLE_ROWS]

    def _first_batches(self, name: str) -> Iterable[pa.RecordBatch]:
        return filter(len, self._batches([name], None, 0))

    def _with_room(self, field: pa.Field) -> pa.Field:
        """Each batch has a dictionary of its own, and all of them together may outgrow its index type."""
        if not (self.repeatable and types.is_dictionary(field.type) and field.type.index_type.bit_width < 32):
            return field
        seen = pa.nulls(0, plain_type(field.type))
        for fragment in (
            [] if seen.type.num_fields else self.fragments([Column(field.name, "keep", None)], _SCAN_BYTES)
        ):
            for batch in self._batches([field.name], fragment, _SCAN_BYTES):
                seen = pa.concat_arrays([seen, plain(batch[field.name].dictionary)]).unique()
                if not indexes(field.type, len(seen)):
                    return field.with_type(roomy(field.type))
        return field

    def read(self, columns: Sequence[Column], fragment: Fragment | None, batch_bytes: int) -> Iterator[Chunk]:
        names = list(dict.fromkeys(column.name for column in columns))
        with self._reading():
            batches = (batch.select(names) for batch in self._batches(names, fragment, batch_bytes))
            for run in _runs(batches, row_bytes(columns), batch_bytes):
                if len(run) == 1:
                    arrays = [run[0][column.name] for column in columns]
                else:
                    joined = pa.Table.from_batches(run)
                    arrays = [plain(joined[column.name]) for column in columns]
                yield Chunk(sum(map(len, run)), arrays)


def _runs(
    batches: Iterable[pa.RecordBatch], numbers_bytes: int, batch_bytes: int
) -> Iterator[list[pa.RecordBatch]]:
    """Large batches are cut, and tiny ones come together if they are sure to fit once decoded."""
    run: list[pa.RecordBatch] = []
    rows, size = 0, 0.0
    for batch in filter(len, batches):
        each = numbers_bytes + batch.nbytes / len(batch)
        step = batch_rows(batch_bytes, each)
        most = each + sum(
            column.dictionary.nbytes for column in batch.columns if types.is_dictionary(column.type)
        )
        for start in range(0, len(batch), step):
            cut = batch.slice(start, step)
            if run and size + most * len(cut) > batch_bytes:
                yield run
                run, rows, size = [], 0, 0.0
            run.append(cut)
            rows, size = rows + len(cut), size + most * len(cut)
            if rows >= _FEW_ROWS or 2 * size >= batch_bytes:
                yield run
                run, rows, size = [], 0, 0.0
    if run:
        yield run


def checked(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Arrow does not validate what it reads from a file, and a bad offset would crash the kernels."""
    for batch in batches:
        batch.validate(full=True)
        yield batch


class TableInput(ArrowInput):
    def __init__(self, table: pa.Table) -> None:
        self._table, self.rows = table, len(table)
        self._set_schema(table.schema)

    def _batches(
        self, names: list[str], fragment: Fragment | None, batch_bytes: int
    ) -> Iterable[pa.RecordBatch]:
        return pa.table([self._table[name] for name in names], names).to_reader()


class StreamInput(ArrowInput):
    """A stream that can be read once. The batches of its sample wait in memory."""

    repeatable = False

    def __init__(self, reader: pa.RecordBatchReader, label: str = "") -> None:
        self.label = label
        self._set_schema(reader.schema)
        self._reader: Iterator[pa.RecordBatch] = filter(len, reader)
        self._peeked: list[pa.RecordBatch] = []

    def _batches(
        self, names: list[str], fragment: Fragment | None, batch_bytes: int
    ) -> Iterator[pa.RecordBatch]:
        if fragment is None:
            yield from list(self._peeked)
            for batch in self._reader:
                self._peeked.append(batch)
                yield batch
            return
        while self._peeked:
            yield self._peeked.pop(0)
        yield from self._reader

    def drain(self) -> None:
        """Read all of it now, into a temporary file that has no name."""
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        self.rows = 0
        with self._reading(), pa.ipc.new_stream(file, self.schema) as writer:
            for batch in self._reader:
                writer.write_batch(batch)
                self.rows += len(batch)
        file.seek(0)
        self._reader = iter(pa.ipc.open_stream(file))


class PipedIpcInput(StreamInput):
    def __init__(self, stream: IO[bytes], label: str) -> None:
        self.label = label
        with self._reading():
            super().__init__(pa.ipc.open_stream(stream), label)
        self._reader = checked(self._reader)


class IpcInput(ArrowInput):
    """An Arrow IPC file or stream on disk. It is mapped, so a large batch costs no private memory."""

    kind = "Arrow IPC"
    portable = True

    def __init__(self, path: str, is_stream: bool) -> None:
        self.label, self._path, self._is_stream = path, os.fsencode(os.path.abspath(path)), is_stream
        with self._reading(), pa.memory_map(self._path) as mapped:
            self._set_schema(self._open(mapped, []).schema)

    def _open(self, mapped: pa.MemoryMappedFile, fields: list[int]) -> pa.RecordBatchReader:
        options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=fields)
        return (pa.ipc.open_stream if self._is_stream else pa.ipc.open_file)(mapped, options=options)

    def fragments(self, columns: Sequence[Column], part_bytes: int) -> list[Fragment]:
        return [Fragment(size=os.path.getsize(self._path))]

    def _batches(
        self, names: list[str], fragment: Fragment | None, batch_bytes: int
    ) -> Iterator[pa.RecordBatch]:
        with pa.memory_map(self._path) as mapped:
            reader = self._open(mapped, list(map(self.schema.get_field_index, names)))
            yield from checked(
                reader if self._is_stream else map(reader.get_batch, range(reader.num_record_batches))
            )
