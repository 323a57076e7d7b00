"""Paths, folders and globs to inputs. A file's content, not its name, tells its format."""

from __future__ import annotations

import errno
import glob
import os
import re
import sys
import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import IO

from annstore.errors import InputError
from annstore.tables.readers import streams
from annstore.tables.readers.base import Input
from annstore.tables.readers.csv.options import CsvOptions
from annstore.tables.readers.hive import with_partitions

_TABLE_NAME = re.compile(
    r"\.(parquet|parq|pq|geoparquet|arrows?|feather|ipc|npy|(csv|tsv)(\.(gz|bz2|xz|zst|lz4|zip))?)$", re.I
)
_IPC_STREAM = b"\xff\xff\xff\xff"
# The magic and the first byte of a page header, so that a CSV column may be called PAR1.
_PARQUET = b"PAR1\x15"
_NEED_SEEKING = {_PARQUET: "Parquet", b"ARROW1": "an Arrow IPC file", b"\x93NUMPY": "a .npy file"}


def open_files(paths: Sequence[str], options: CsvOptions, wanted: Sequence[str]) -> list[Input]:
    """`wanted` are the column names asked for, which help to find a CSV file's header."""
    return with_partitions([_open_file(file, options, wanted) for path in paths for file in _expand(path)])


def _natural(path: str) -> list[str | int]:
    """Puts part.2 before part.10."""
    return [int(run) if position % 2 else run for position, run in enumerate(re.split(r"([0-9]+)", path))]


def _hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def _expand(path: str) -> list[str]:
    if path != "-" and not os.path.exists(path):
        path = os.path.expanduser(path)
    if os.path.isdir(path):
        if not (files := sorted(_walk(path), key=_natural)):
            raise InputError(f"{path}: the folder holds no Parquet, Arrow, CSV or .npy files")
        return files
    if path == "-" or os.path.exists(path):
        return [path]
    if re.match(r"\w+://", path):
        raise InputError(f"{path}: only local files are read; pass a remote table as an Arrow stream")
    matches = sorted(glob.glob(path, recursive=True), key=_natural)
    named = os.path.basename(path).startswith("_")
    matches = [match for match in matches if named or not _hidden(os.path.basename(match))]
    files = [
        file
        for match in matches
        for file in (sorted(_walk(match), key=_natural) if os.path.isdir(match) else [match])
    ]
    if not files:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
    return list(dict.fromkeys(files))


def _walk(folder: str) -> Iterator[str]:
    with os.scandir(folder) as entries:
        visible = [entry for entry in entries if not _hidden(entry.name)]
    for entry in visible:
        if entry.is_dir():
            yield from _walk(entry.path)
        elif _TABLE_NAME.search(entry.name) or (entry.is_file() and _head(entry.path).startswith(_PARQUET)):
            yield entry.path  # Hive and Impala write Parquet with no extension.


def _head(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(8)


def _open_file(path: str, options: CsvOptions, wanted: Sequence[str]) -> Input:
    if path == "-":
        return open_stream(sys.stdin.buffer, "standard input", options, wanted)
    if not os.path.isfile(path):
        with ExitStack() as stack:
            piped = open_stream(stack.enter_context(open(path, "rb")), path, options, wanted)
            weakref.finalize(piped, stack.pop_all().close)
        return piped
    head = _head(path)
    if head.startswith(_PARQUET) or path.lower().endswith(".parquet"):
        from annstore.tables.readers.parquet import ParquetInput

        return ParquetInput(path)
    if head.startswith((b"ARROW1", _IPC_STREAM)) or path.lower().endswith((".arrow", ".feather")):
        from annstore.tables.readers.arrow import IpcInput

        return IpcInput(path, is_stream=head.startswith(_IPC_STREAM))
    if head.startswith(b"\x93NUMPY") or path.lower().endswith(".npy"):
        from annstore.tables.readers.ndarray import NpyInput

        return NpyInput(path)
    from annstore.tables.readers.csv.reader import CsvInput

    with open(path, "rb") as file, streams.decompressing(path):
        head, content = streams.unpack(file, path)
        _refuse_packed(head, path, "a compressed file; unpack it first")
        return CsvInput(content, head, path, options, wanted, path=os.path.abspath(path))


def open_stream(stream: IO[bytes], label: str, options: CsvOptions, wanted: Sequence[str]) -> Input:
    """CSV or an Arrow IPC stream, from something that can be read only once."""
    with streams.decompressing(label):
        head, content = streams.unpack(stream, label)
        _refuse_packed(head, label, "a stream; give its path")
        if head.startswith(_IPC_STREAM):
            from annstore.tables.readers.arrow import PipedIpcInput

            return PipedIpcInput(content, label)
        from annstore.tables.readers.csv.reader import CsvInput

        return CsvInput(content, head, label, options, wanted)


def _refuse_packed(head: bytes, label: str, advice: str) -> None:
    for magic, name in _NEED_SEEKING.items():
        if head.startswith(magic):
            raise InputError(f"{label}: {name} cannot be read from {advice}")
