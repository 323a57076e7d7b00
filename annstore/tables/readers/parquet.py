"""Parquet files, read a few pages at a time however large their row groups are."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import cast

import pyarrow as pa
import pyarrow.parquet as pq

from annstore.errors import InputError
from annstore.notes import warn
from annstore.tables.columns import geo, systems
from annstore.tables.columns.arrow_types import is_text, map_children, plain
from annstore.tables.columns.layout import Column
from annstore.tables.readers.arrow import ArrowInput, checked
from annstore.tables.readers.base import SAMPLE_ROWS, Fragment, batch_rows, row_bytes

_BUFFER_BYTES = 1 << 20
_FEW_SAMPLES = 16


class ParquetInput(ArrowInput):
    kind = "Parquet"
    portable = True
    _int96_unit = "ns"
    _samples_taken = 0
    _head: pa.RecordBatch | None = None
    # The files of one source that have Parquet's old 96-bit times, until one unit is chosen for them all.
    int96_peers: Sequence[ParquetInput] = ()

    def __init__(self, path: str) -> None:
        self.label, self._path = path, os.fsencode(os.path.abspath(path))
        with self._open() as file:
            self._set_schema(_schema_of(file))
            self.rows = file.metadata.num_rows
            self.has_int96 = bool(_int96_columns(file))

    def describe(self, name: str, role: str) -> Column:
        if role == "keep" and self.int96_peers and "timestamp" in str(self.schema.field(name).type):
            _choose_int96_unit(self.int96_peers)
        return super().describe(name, role)

    def _first_batches(self, name: str) -> Iterable[pa.RecordBatch]:
        """Opening a file takes time for each of its columns, so many samples are read at once."""
        self._samples_taken += 1
        if self._samples_taken == _FEW_SAMPLES:
            names = [field.name for field in self.schema if not pa.types.is_primitive(field.type)]
            self._head = next(self._batches(names, None, 0), None)
        is_enough = self._head and (
            len(self._head) == self.rows or self._head[name].null_count < len(self._head)
        )
        return [self._head] if is_enough else super()._first_batches(name)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"int96_peers": (), "_head": None}

    @contextmanager
    def _open(self, columns: int = 1, encoded: Sequence[str] = ()) -> Iterator[pq.ParquetFile]:
        # Pre-buffering, or an unbuffered stream, would hold a whole row group. Each column has a buffer.
        buffer_size = max(_BUFFER_BYTES // max(1, columns), 1 << 14)
        with self._reading(), pa.OSFile(self._path) as file:
            yield pq.ParquetFile(
                file,
                pre_buffer=False,
                buffer_size=buffer_size,
                page_checksum_verification=True,
                coerce_int96_timestamp_unit=self._int96_unit,
                read_dictionary=encoded,
            )

    def fragments(self, columns: Sequence[Column], part_bytes: int) -> list[Fragment]:
        names = [column.name for column in columns]
        with self._open() as file:
            counts = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
            size = max(row_bytes(columns), int(_bytes_per_row(file, names, range(file.num_row_groups))))
        fragments, start, first_row, rows = [], 0, 0, 0
        for group, count in enumerate(counts):
            rows += count
            if group + 1 == len(counts) or (rows + counts[group + 1]) * size > part_bytes:
                fragments.append(Fragment(range(start, group + 1), first_row, rows, rows * size))
                start, first_row, rows = group + 1, first_row + rows, 0
        return fragments

    def _batches(
        self, names: list[str], fragment: Fragment | None, batch_bytes: int
    ) -> Iterator[pa.RecordBatch]:
        with self._open(len(names)) as file:
            if fragment is None:
                yield from _read(file, names, range(file.num_row_groups), SAMPLE_ROWS)
                return
            if file.metadata.num_rows != self.rows:
                raise InputError(self.complain("the file changed while it was being read"))
            rows, groups = 0, cast(range, fragment.key)
            step = batch_rows(batch_bytes, 2 * _bytes_per_row(file, names, groups))
            encoded = _repeated_text(file, groups)
        with self._open(len(names), encoded) as file:
            for batch in _read(file, names, groups, step):
                rows += len(batch)
                yield batch
        if rows != fragment.rows:
            raise InputError(
                self.complain(f"it is damaged: {rows} rows where its footer says {fragment.rows}")
            )


def _schema_of(file: pq.ParquetFile) -> pa.Schema:
    """pyarrow drops Parquet's own geometry types, so they are put back as GeoArrow's."""
    schema = file.schema_arrow
    declared, _ = geo.geometries(schema)
    for leaf in file.schema:
        position = schema.get_field_index(leaf.path) if leaf.physical_type == "BYTE_ARRAY" else -1
        described = json.loads(leaf.logical_type.to_json()) if position >= 0 else {}
        if described.get("Type") not in ("Geometry", "Geography") or leaf.path in declared:
            continue
        crs = described.get("crs") or systems.WGS84
        if isinstance(crs, str) and crs.startswith("projjson:"):
            stored = (file.metadata.metadata or {}).get(crs.removeprefix("projjson:").encode())
            crs = stored.decode(errors="replace") if stored else crs
        edges = described.get("algorithm", "spherical") if described["Type"] == "Geography" else "planar"
        schema = schema.set(position, geo.wkb_field(leaf.path, crs, edges, schema.field(position).type))
    return schema


def _int96_columns(file: pq.ParquetFile) -> list[str]:
    paths = file.reader.column_paths
    return list({paths[i][0] for i, leaf in enumerate(file.schema) if leaf.physical_type == "INT96"})


def _choose_int96_unit(peers: Sequence[ParquetInput]) -> None:
    """Nanoseconds wrap round outside the years 1677 to 2262, and Spark writes 9999 for "never"."""
    for source in peers:
        source._int96_unit, source.int96_peers = "us", ()
    beyond = next(filter(_has_far_dates, peers), None)
    if beyond:
        warn(
            beyond.complain(
                "it has dates that nanoseconds cannot hold, so times are kept in microseconds; "
                "write them as INT64 timestamps to choose the unit"
            )
        )
    for source in peers:
        source._int96_unit = "us" if beyond else "ns"
        with source._open() as file:
            source._set_schema(_schema_of(file))


def _has_far_dates(source: ParquetInput) -> bool:
    with source._open() as file:
        for batch in _read(file, _int96_columns(file), range(file.num_row_groups), 1 << 16):
            for column in map(plain, batch.columns):
                try:
                    column.cast(_in_nanoseconds(column.type))
                except pa.ArrowInvalid:
                    return True
    return False


def _in_nanoseconds(kind: pa.DataType) -> pa.DataType:
    return pa.timestamp("ns", kind.tz) if pa.types.is_timestamp(kind) else map_children(kind, _in_nanoseconds)


def _read(file: pq.ParquetFile, names: list[str], groups: range, step: int) -> Iterator[pa.RecordBatch]:
    # One group at a time, since pyarrow cannot join nested dictionaries across groups.
    for group in groups:
        yield from checked(file.iter_batches(step, [group], names, use_threads=False))


def _repeated_text(file: pq.ParquetFile, groups: range) -> list[str]:
    """Columns of few distinct texts stay encoded, since the footer does not say how large they are."""

    def is_repetitive(chunk: pq.ColumnChunkMetaData) -> bool:
        text_bytes = chunk.total_uncompressed_size - 4 * chunk.num_values  # A row takes at most 4 besides.
        return (
            text_bytes <= 2 * _BUFFER_BYTES
            and chunk.has_dictionary_page
            and "DELTA" not in str(chunk.encodings)
        )

    text = {field.name for field in file.schema_arrow if is_text(field.type)}
    leaves = [(leaf, path[0]) for leaf, path in enumerate(file.reader.column_paths) if path[0] in text]
    metadata = list(map(file.metadata.row_group, groups))
    return [name for leaf, name in leaves if all(is_repetitive(group.column(leaf)) for group in metadata)]


def _bytes_per_row(file: pq.ParquetFile, names: list[str], groups: range) -> float:
    """The footer's sizes are those of encoded pages, so repeated text also needs a look at some rows."""
    schema = file.schema_arrow
    if all(pa.types.is_primitive(schema.field(name).type) for name in names):
        return 8 * len(names)
    wanted = set(names)
    leaves = [i for i, path in enumerate(file.reader.column_paths) if path[0] in wanted]
    largest = 0.0
    for group in map(file.metadata.row_group, groups):
        size = sum(group.column(leaf).total_uncompressed_size for leaf in leaves)
        if group.num_rows >= SAMPLE_ROWS:  # A tiny group's size is mostly its headers.
            largest = max(largest, size / group.num_rows)
    for batch in _read(file, names, groups, SAMPLE_ROWS // 8):
        return max(largest, sum(plain(column).nbytes for column in batch.columns) / max(1, len(batch)))
    return largest
