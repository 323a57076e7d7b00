"""Arrow tables, Arrow streams and Arrow IPC files."""

from __future__ import annotations

import errno
import itertools
import os
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import pyarrow as pa

from annstore.errors import Error, InputError
from annstore.tables.columns import vectors
from annstore.tables.columns.arrow_types import ARROW_ERRORS, indexes, plain, plain_type, roomy, types
from annstore.tables.columns.layout import Column
from annstore.tables.readers.base import SAMPLE_ROWS, Chunk, Input, Piece, batch_rows, row_bytes

_SCAN_BYTES = 1 << 24


class ArrowInput(Input):
    """Anything that has a schema and gives record batches."""

    kind = "Arrow data"
    repeatable = True

    def _set_schema(self, schema: pa.Schema) -> None:
        self.schema, self.names, self.metadata = schema, schema.names, schema.metadata or {}
        self.incidental = self.unlisted = frozenset(
            name for name in self.names if name.startswith("__index_level_")
        )

    @abstractmethod
    def _batches(self, names: list[str], piece: Piece | None, batch_bytes: int) -> Iterable[pa.RecordBatch]:
        """Batches that hold at least those columns. Without a piece, the first few, not used up."""

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except ARROW_ERRORS as error:
            if isinstance(error, Error | MemoryError) or getattr(error, "errno", None) not in (
                None,
                errno.EINVAL,
            ):
                raise
            cause = " ".join(str(error).split())
            raise InputError(self.complain(f"cannot be read as {self.kind}: {cause}")) from None

    def describe(self, name: str, role: str) -> Column:
        def sample() -> pa.Array:
            for batch in itertools.islice(self._batches([name], None, 0), SAMPLE_ROWS):
                if (column := batch[name]).null_count < len(column):
                    skipped = column.is_valid().index(True).as_py() if column.null_count else 0
                    return column[skipped : skipped + SAMPLE_ROWS]
            return pa.nulls(0, self.schema.field(name).type)

        with self._reading():
            return vectors.describe(self._roomy_schema(name), name, role, sample)

    def _roomy_schema(self, name: str) -> pa.Schema:
        """Each batch has a dictionary of its own, and all of them together may outgrow its index type."""
        field = self.schema.field(name)
        if not (self.repeatable and types.is_dictionary(field.type) and field.type.index_type.bit_width < 32):
            return self.schema
        seen = pa.nulls(0, plain_type(field.type))
        if seen.type.num_fields:
            return self.schema
        for piece in self.pieces([Column(name, "keep", None)], _SCAN_BYTES):
            for batch in self._batches([name], piece, _SCAN_BYTES):
                seen = pa.concat_arrays([seen, plain(batch[name].dictionary)]).unique()
                if not indexes(field.type, len(seen)):
                    return self.schema.set(self.names.index(name), field.with_type(roomy(field.type)))
        return self.schema

    def read(self, columns: Sequence[Column], piece: Piece, batch_bytes: int) -> Iterator[Chunk]:
        names = list(dict.fromkeys(column.name for column in columns))
        with self._reading():
            batches = (batch.select(names) for batch in self._batches(names, piece, batch_bytes))
            for table in _even(batches, row_bytes(columns), batch_bytes):
                yield Chunk(len(table), [plain(table[column.name]) for column in columns])


def _even(batches: Iterable[pa.RecordBatch], numbers_bytes: int, batch_bytes: int) -> Iterator[pa.Table]:
    """Cut large batches and join tiny ones."""
    waiting: list[pa.RecordBatch] = []
    rows = 0
    for batch in filter(len, batches):
        step = batch_rows(batch_bytes, numbers_bytes + sum(map(_bytes_per_row, batch.columns)))
        for start in range(0, len(batch), step):
            cut = batch.slice(start, step)
            if waiting and rows + len(cut) > step:
                yield pa.Table.from_batches(waiting)
                waiting, rows = [], 0
            waiting.append(cut)
            rows += len(cut)
            if rows >= min(step // 2, 8192):
                yield pa.Table.from_batches(waiting)
                waiting, rows = [], 0
    if waiting:
        yield pa.Table.from_batches(waiting)


def _bytes_per_row(array: pa.Array) -> float:
    if types.is_dictionary(array.type):
        array = array.dictionary
    try:
        return array.nbytes / max(1, len(array))
    except pa.ArrowException:
        return array.get_total_buffer_size() / max(1, len(array))


class TableInput(ArrowInput):
    def __init__(self, table: pa.Table) -> None:
        self._table, self.rows = table, len(table)
        self._set_schema(table.schema)

    def _batches(self, names: list[str], piece: Piece | None, batch_bytes: int) -> Iterable[pa.RecordBatch]:
        return self._table.select(names).to_reader()


class StreamInput(ArrowInput):
    """A stream that can be read once."""

    repeatable = False

    def __init__(self, reader: pa.RecordBatchReader, label: str = "") -> None:
        self.label = label
        self._set_schema(reader.schema)
        self._reader: Iterator[pa.RecordBatch] = filter(len, reader)
        self._peeked: list[pa.RecordBatch] = []

    def _batches(self, names: list[str], piece: Piece | None, batch_bytes: int) -> Iterator[pa.RecordBatch]:
        if piece is None:
            yield from list(self._peeked)
            for batch in itertools.islice(self._reader, max(0, 8 - len(self._peeked))):
                self._peeked.append(batch)
                yield batch
            return
        while self._peeked:
            yield self._peeked.pop(0)
        yield from self._reader


def checked(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """IPC is not validated on reading, and a bad offset would crash the kernels."""
    for batch in batches:
        batch.validate(full=True)
        yield batch


class PipedIpcInput(StreamInput):
    def __init__(self, stream: object, label: str) -> None:
        self.label = label
        with self._reading():
            reader = pa.ipc.open_stream(stream)
            super().__init__(reader, label)
        self._reader = checked(self._reader)


class IpcInput(ArrowInput):
    """An Arrow IPC file or stream on disk. It is mapped, so a large batch costs no private memory."""

    kind = "Arrow IPC"
    portable = True

    def __init__(self, path: str, is_stream: bool) -> None:
        self.label, self._path, self._is_stream = path, os.path.abspath(path), is_stream
        with self._reading(), pa.memory_map(self._path) as mapped:
            self._set_schema(self._open(mapped, []).schema)

    def _open(self, mapped: pa.MemoryMappedFile, fields: list[int]) -> pa.RecordBatchReader:
        options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=fields)
        return (pa.ipc.open_stream if self._is_stream else pa.ipc.open_file)(mapped, options=options)

    def pieces(self, columns: Sequence[Column], part_bytes: int) -> list[Piece]:
        return [Piece(size=os.path.getsize(self._path))]

    def _batches(self, names: list[str], piece: Piece | None, batch_bytes: int) -> Iterator[pa.RecordBatch]:
        with pa.memory_map(self._path) as mapped:
            reader = self._open(mapped, [self.names.index(name) for name in names])
            yield from checked(
                reader if self._is_stream else map(reader.get_batch, range(reader.num_record_batches))
            )
