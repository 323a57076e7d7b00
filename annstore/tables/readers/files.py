"""Files and streams to inputs. A file's content, not its name, tells its format."""

from __future__ import annotations

import os
import sys
import weakref
from collections.abc import Sequence
from contextlib import ExitStack
from typing import IO

from annstore.errors import InputError
from annstore.notes import note
from annstore.tables.readers import packaged, paths, streams, table_formats
from annstore.tables.readers.base import EmptyFileError, Hints, Input

_IPC_STREAM = b"\xff\xff\xff\xff"
_NEED_SEEKING = {
    paths.PARQUET: "Parquet",
    b"ARROW1": "an Arrow IPC file",
    b"\x93NUMPY": "a .npy file",
    packaged.OLD_EXCEL: "a workbook",
    packaged.GEOPACKAGE: "a GeoPackage",
}


def open_files(given: Sequence[str], hints: Hints) -> list[Input]:
    entries: list[str | Input] = []
    unlogged = []
    for path in map(paths.local, given):
        if (table := table_formats.open_delta(path)) is None:
            unlogged += (table := paths.expand(path))
        entries += table if isinstance(table, list) else [table]
    table_formats.note_unread_logs(unlogged)
    paths.note_repeats([entry for entry in entries if isinstance(entry, str)])
    return open_entries(entries, hints)


def open_entries(entries: Sequence[str | Input], hints: Hints) -> list[Input]:
    inputs, empty = [], []
    for entry in entries:
        try:
            inputs.append(_open_file(entry, hints) if isinstance(entry, str) else entry)
        except EmptyFileError as error:
            empty.append(error)
    if not inputs:
        raise empty[0]
    if empty:
        note(f"{empty[0]}, and is passed over" + f", as are {len(empty) - 1:,} more files" * (len(empty) > 1))
    if any(source.has_int96 for source in inputs):
        from annstore.tables.readers.parquet import share_int96_unit

        share_int96_unit(inputs)
    return inputs


def _open_file(path: str, hints: Hints) -> Input:
    if path == "-":
        return open_stream(sys.stdin.buffer, "standard input", hints)
    if not os.path.isfile(path):
        with ExitStack() as stack:
            piped = open_stream(stack.enter_context(open(path, "rb")), path, hints)
            weakref.finalize(piped, stack.pop_all().close)
        return piped
    head = paths.head(path)
    if head.startswith(paths.PARQUET) or path.lower().endswith(".parquet"):
        from annstore.tables.readers.parquet import ParquetInput

        return ParquetInput(path)
    if head.startswith((b"ARROW1", _IPC_STREAM)) or path.lower().endswith((".arrow", ".feather")):
        from annstore.tables.readers.arrow import IpcInput

        return IpcInput(path, is_stream=head.startswith(_IPC_STREAM))
    if head.startswith(b"\x93NUMPY") or path.lower().endswith(".npy"):
        from annstore.tables.readers.ndarray import NpyInput

        return NpyInput(path)
    if found := packaged.open_packaged(path, hints):
        return found
    from annstore.tables.readers.csv.reader import CsvInput

    with open(path, "rb") as file, streams.decompressing(path):
        head, content = streams.unpack(file, path)
        _refuse_packed(head, path, "a compressed file; unpack it first")
        return CsvInput(content, head, path, hints, path=os.path.abspath(path))


def open_stream(stream: IO[bytes], label: str, hints: Hints) -> Input:
    """CSV or an Arrow IPC stream, from something that can be read only once."""
    with streams.decompressing(label):
        head, content = streams.unpack(stream, label)
        _refuse_packed(head, label, "a stream; give its path")
        if head.startswith(_IPC_STREAM):
            from annstore.tables.readers.arrow import PipedIpcInput

            return PipedIpcInput(content, label)
        from annstore.tables.readers.csv.reader import CsvInput

        return CsvInput(content, head, label, hints)


def _refuse_packed(head: bytes, label: str, advice: str) -> None:
    for magic, name in _NEED_SEEKING.items():
        if head.startswith(magic):
            raise InputError(f"{label}: {name} cannot be read from {advice}")
