"""A stream of batches to a file, whole or not at all, or to standard output."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any

import pyarrow as pa

from annstore.errors import InputError
from annstore.notes import warn
from annstore.storage.flush import flush, start_writing_back
from annstore.storage.recognise import is_part_of_an_index
from annstore.tables.columns.arrow_types import (
    dress,
    encode_dictionary,
    map_children,
    plain,
    plain_type,
    types,
)
from annstore.tables.output import gis_formats, results, text_formats, workbook

_TEXT = ("csv", "tsv", "jsonl", "table")
# Their libraries write only to a path.
_THROUGH_A_FILE = (*gis_formats.DRIVERS, "xlsx")
_BINARY = ("parquet", "arrow", "arrows", *_THROUGH_A_FILE)
FORMATS = (*_BINARY, *_TEXT)
_EXTENSIONS = {name: name for name in FORMATS if name != "table"} | {
    "pq": "parquet",
    "geoparquet": "parquet",
    "feather": "arrow",
    "ipc": "arrow",
    "ndjson": "jsonl",
}
_CODECS = {"gz": "gzip", "bz2": "bz2", "zst": "zstd"}
_LEAST_GROUP_BYTES, _MOST_GROUP_BYTES = 1 << 20, 16 << 20  # of a row group
_GROUPS_IN_MEMORY = 32  # Writing one takes several times its size, and the stream needs most of the budget.


def write(
    reader: pa.RecordBatchReader,
    out: str | os.PathLike[str] | None,
    *,
    format: str | None = None,
    raw_text: bool = False,
) -> int:
    """Write all of a reader, close it, and return the number of rows.

    The extension of `out` picks the format. Without `out`, a terminal gets a table and a pipe gets CSV.
    """
    rows = 0

    def counted() -> Iterator[pa.RecordBatch]:
        nonlocal rows
        for batch in reader:
            rows += len(batch)
            yield batch

    results.refuse_if_spent(reader)
    with ExitStack() as stack:
        stack.enter_context(reader)
        path = None if out is None or out == "-" else os.path.expanduser(out)
        format, codec = _choose_format(path, format)
        if format == "gpkg" and path and os.path.isfile(path):
            gis_formats.refuse_to_drop_layers(path)
        if format in gis_formats.DRIVERS:
            reader = stack.enter_context(results.with_geometry(reader) or reader)
        elif str(path).lower().endswith(".geoparquet") and format == "parquet":
            reader = stack.enter_context(_for_geoparquet(reader, str(path)))
        sink: Any = stack.enter_context(_standard_output() if path is None else _whole_file(path))
        on_terminal = sink.isatty()
        if on_terminal and (format in _BINARY or codec):
            raise InputError(f"{codec or format} is not for a terminal; name a file with -o, or use a pipe")
        if codec:
            sink = stack.enter_context(pa.CompressedOutputStream(_Borrowed(sink), codec))
        if format == "parquet":
            _write_parquet(reader.schema, counted(), sink, results.memory_of(reader))
        elif format in _THROUGH_A_FILE:
            _write_through_a_file(reader.schema, counted(), sink, format, path)
        elif format in _BINARY:
            _write_ipc(reader.schema, counted(), sink, as_stream=format == "arrows")
        else:
            for data in _text(format, reader.schema, counted(), raw_text):
                sink.write(text_formats.harmless(data) if on_terminal else data)
    return rows


def as_reader(table: object) -> pa.RecordBatchReader:
    if isinstance(table, pa.RecordBatchReader):
        return table
    if not hasattr(table, "__arrow_c_stream__"):
        raise InputError(
            f"only a stream of results or an Arrow table can be written, not {type(table).__name__}"
        )
    try:
        return pa.RecordBatchReader.from_stream(table)
    except pa.ArrowException as error:
        raise InputError(
            f"this {type(table).__name__} is no Arrow table ({error}); write it with its own methods"
        ) from None


def _for_geoparquet(reader: pa.RecordBatchReader, path: str) -> pa.RecordBatchReader:
    if b"geo" in (reader.schema.metadata or {}):
        return reader
    with suppress(InputError):  # Points of other dimensions make no geometry.
        if located := results.with_geometry(reader):
            return located
    warn(f"{path} is plain Parquet, since no column is a geometry; keep one, or name the file .parquet")
    return reader


def _write_through_a_file(
    schema: pa.Schema, batches: Iterable[pa.RecordBatch], sink: IO[bytes], format: str, path: str | None
) -> None:
    with tempfile.TemporaryDirectory(prefix="annstore-") as folder:
        made = os.path.join(folder, f"table.{format}")
        if format == "xlsx":
            workbook.write_sheet(schema, batches, made)
        else:
            layer = os.path.splitext(os.path.basename(path or ""))[0] or "results"
            gis_formats.write_layer(schema, batches, made, format, layer)
        with open(made, "rb") as file:
            shutil.copyfileobj(file, sink)


def _choose_format(path: str | None, format: str | None) -> tuple[str, str | None]:
    if format is not None and format not in FORMATS:
        raise InputError(f"the format must be one of {', '.join(FORMATS)}, not {format!r}")
    if path is None:
        return format or ("table" if sys.stdout.isatty() else "csv"), None
    if os.path.isdir(path):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
    extensions = os.path.basename(path).lower().split(".")[1:]
    codec = _CODECS[extensions.pop()] if extensions and extensions[-1] in _CODECS else None
    format = format or (_EXTENSIONS.get(extensions[-1]) if extensions else None)
    if format is None and _is_device(path):
        format = "csv"
    if format is None:
        known = ", ".join(f".{name}" for name in FORMATS if name in _EXTENSIONS)
        if extensions and extensions[-1] in ("xls", "ods"):
            raise InputError(f"{path}: of workbooks, only .xlsx files are written")
        raise InputError(f"{path}: its extension names no format; use one of {known}, or give --format")
    if codec and format in _BINARY:
        raise InputError(f"{path}: only CSV, TSV and JSON lines take a compression suffix")
    return format, codec


def _text(
    format: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch], raw_text: bool
) -> Iterator[bytes]:
    if format == "table":
        return text_formats.aligned(schema, batches)
    if format == "jsonl":
        return text_formats.json_lines(schema, batches)
    return text_formats.delimited(schema, batches, "," if format == "csv" else "\t", raw_text)


class _Borrowed:
    """A sink that pyarrow may write to and cannot close. Once cut off, it drops what it is given."""

    closed = False

    def __init__(self, sink: IO[bytes]) -> None:
        self.sink: IO[bytes] | None = sink

    def write(self, data: bytes) -> None:
        if self.sink is not None:
            self.sink.write(data)

    def flush(self) -> None:
        """The owner flushes."""

    close = flush


@contextmanager
def _finishing(writer: pa.ipc.RecordBatchStreamWriter, sink: _Borrowed) -> Iterator[None]:
    """Close a writer, but after an error let no footer make the rows so far look complete."""
    try:
        yield
    except BaseException:
        sink.sink = None
        with suppress(pa.ArrowException, OSError):
            writer.close()
        raise
    writer.close()


def _is_device(path: str) -> bool:
    return path in ("/dev/stdout", "/dev/stderr") or (os.path.exists(path) and not os.path.isfile(path))


@contextmanager
def _standard_output() -> Iterator[IO[bytes]]:
    sys.stdout.flush()
    yield sys.stdout.buffer
    sys.stdout.buffer.flush()


@contextmanager
def _whole_file(path: str) -> Iterator[IO[bytes]]:
    if _is_device(path):
        with open(path, "ab") as device:
            yield device
        return
    target = os.path.realpath(path)
    if is_part_of_an_index(target):
        raise InputError(f"{path}: this is an index, and is not replaced by a table; name another file")
    folder, name = os.path.split(target)
    partial = os.path.join(folder, f".{name[:50]}.{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(target, partial)
            yield file
            file.flush()
            flush(file.fileno())
        os.replace(partial, target)
    except BaseException as error:
        with suppress(OSError):
            os.unlink(partial)
        if isinstance(error, OSError) and error.errno and error.filename in (None, partial):
            raise type(error)(error.errno, error.strerror, path) from None
        raise


def _write_parquet(
    schema: pa.Schema, batches: Iterable[pa.RecordBatch], file: IO[bytes], memory: int
) -> None:
    import pyarrow.parquet as pq

    # Ids and distances rarely repeat, and trying a dictionary on them takes longer than writing them.
    repeating = [f.name for f in schema if f.name == "rank" or not types.is_primitive(f.type)]
    sink = _Borrowed(file)
    try:
        writer = pq.ParquetWriter(sink, schema, use_dictionary=repeating, write_page_checksum=True)
    except pa.ArrowNotImplementedError as error:
        raise InputError(
            f"Parquet cannot hold a column of this table; write .arrow instead ({error})"
        ) from None

    def write_group(group: pa.Table) -> None:
        writer.write_table(group, len(group))
        with suppress(OSError):  # Standard output may have no descriptor.
            start_writing_back(file.fileno())

    # One row group is encoded while the next is made.
    with _finishing(writer, sink), ThreadPoolExecutor(1) as thread:
        writing = thread.submit(lambda: None)
        for group in _row_groups(batches, memory):
            writing.result()
            if file.seekable():
                writing = thread.submit(write_group, group)
            else:
                write_group(group)  # Ctrl-C could not stop another thread's write to a full pipe.
        writing.result()


def _row_groups(batches: Iterable[pa.RecordBatch], memory: int) -> Iterator[pa.Table]:
    enough = min(max(memory // _GROUPS_IN_MEMORY, _LEAST_GROUP_BYTES), _MOST_GROUP_BYTES)
    group, rows, size = [], 0, 0
    for batch in batches:
        group.append(batch)
        rows, size = rows + len(batch), size + batch.nbytes
        if size >= enough:
            yield pa.Table.from_batches(group)
            group, rows, size = [], 0, 0
    if rows:
        yield pa.Table.from_batches(group)


def _write_ipc(
    schema: pa.Schema, batches: Iterable[pa.RecordBatch], file: IO[bytes], as_stream: bool
) -> None:
    sink = _Borrowed(file)
    if as_stream:
        writer = pa.ipc.new_stream(sink, schema)
    else:
        fields = [field.with_type(map_children(field.type, _without_dictionaries)) for field in schema]
        schema = pa.schema(fields, schema.metadata)
        writer = pa.ipc.new_file(sink, schema, options=pa.ipc.IpcWriteOptions(emit_dictionary_deltas=True))
        batches = _with_growing_dictionaries(schema, batches)
    with _finishing(writer, sink):
        for batch in batches:
            writer.write_batch(batch)


def _without_dictionaries(kind: pa.DataType) -> pa.DataType:
    return plain_type(kind) if types.is_dictionary(kind) else map_children(kind, _without_dictionaries)


def _with_growing_dictionaries(
    schema: pa.Schema, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """An IPC file has one dictionary for each column, which a batch may extend and not replace."""
    known: dict[int, pa.Array] = {}
    for batch in filter(len, batches):
        columns = batch.columns
        for position, (column, kind) in enumerate(zip(columns, schema.types, strict=True)):
            if types.is_dictionary(kind):
                if not known.setdefault(position, column.dictionary).equals(column.dictionary):
                    columns[position] = encode_dictionary(plain(column), kind, plain(known[position]))
                    known[position] = columns[position].dictionary
            elif column.type != kind:
                columns[position] = dress(plain(column), kind)
        yield pa.RecordBatch.from_arrays(columns, schema=schema)
