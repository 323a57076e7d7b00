"""Parquet files, read a few pages at a time however large their row groups are."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from annstore.errors import InputError
from annstore.tables.columns.arrow_types import plain
from annstore.tables.columns.layout import Column
from annstore.tables.readers.arrow import ArrowInput
from annstore.tables.readers.base import SAMPLE_ROWS, Piece, batch_rows, row_bytes

_BUFFER_BYTES = 1 << 20


class ParquetInput(ArrowInput):
    kind = "Parquet"
    portable = True

    def __init__(self, path: str) -> None:
        self.label, self._path = path, os.path.abspath(path)
        with self._reading(), self._open() as file:
            self._set_schema(file.schema_arrow)
            self.rows = file.metadata.num_rows

    def _open(self, columns: int = 1) -> pq.ParquetFile:
        # Pre-buffering, or an unbuffered stream, would hold a whole row group. Each column has a buffer.
        buffer_size = max(_BUFFER_BYTES // max(1, columns), 1 << 16)
        return pq.ParquetFile(
            self._path, pre_buffer=False, buffer_size=buffer_size, page_checksum_verification=True
        )

    def pieces(self, columns: Sequence[Column], part_bytes: int) -> list[Piece]:
        names = [column.name for column in columns]
        with self._reading(), self._open() as file:
            counts = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
            size = max(row_bytes(columns), int(_bytes_per_row(file, names, range(file.num_row_groups))))
        pieces, start, first_row, rows = [], 0, 0, 0
        for group, count in enumerate(counts):
            rows += count
            if group + 1 == len(counts) or (rows + counts[group + 1]) * size > part_bytes:
                pieces.append(Piece(range(start, group + 1), first_row, rows, rows * size))
                start, first_row, rows = group + 1, first_row + rows, 0
        return pieces

    def _batches(self, names: list[str], piece: Piece | None, batch_bytes: int) -> Iterator[pa.RecordBatch]:
        with self._open(len(names)) as file:
            if piece is None:
                yield from _read(file, names, range(file.num_row_groups), SAMPLE_ROWS)
                return
            if file.metadata.num_rows != self.rows:
                raise InputError(self.complain("the file changed while it was being read"))
            rows = 0
            step = batch_rows(batch_bytes, 2 * _bytes_per_row(file, names, piece.key))
            for batch in _read(file, names, piece.key, step):
                rows += len(batch)
                yield batch
            if rows != piece.rows:
                raise InputError(
                    self.complain(f"it is damaged: {rows} rows where its footer says {piece.rows}")
                )


def _read(file: pq.ParquetFile, names: list[str], groups: range, step: int) -> Iterator[pa.RecordBatch]:
    # One group at a time, since pyarrow cannot join nested dictionaries across groups.
    for group in groups:
        for batch in file.iter_batches(step, [group], names, use_threads=False):
            batch.validate(full=True)
            yield batch


def _bytes_per_row(file: pq.ParquetFile, names: list[str], groups: range) -> float:
    """The footer's sizes are those of encoded pages, so repeated text also needs a look at some rows."""
    schema = file.schema_arrow
    if all(pa.types.is_primitive(schema.field(name).type) for name in names):
        return 8 * len(names)
    leaves = [i for i, path in enumerate(file.reader.column_paths) if path[0] in names]
    largest = 0.0
    for group in map(file.metadata.row_group, groups):
        size = sum(group.column(leaf).total_uncompressed_size for leaf in leaves)
        if group.num_rows >= SAMPLE_ROWS:  # A tiny group's size is mostly its headers.
            largest = max(largest, size / group.num_rows)
    for batch in _read(file, names, groups, SAMPLE_ROWS // 8):
        return max(largest, sum(plain(column).nbytes for column in batch.columns) / max(1, len(batch)))
    return largest
