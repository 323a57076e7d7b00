"""Folders whose log says which of their files count."""

from __future__ import annotations

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from annstore.errors import InputError
from annstore.notes import note
from annstore.tables.readers import paths
from annstore.tables.readers.base import Input

_DELTA_LOG = "_delta_log"
# By what its folder holds: each format's name, and how to read it.
_FORMATS = {
    _DELTA_LOG: ("a Delta table", "to read it, give the table's own folder, with the [delta] extra"),
    "metadata/*.metadata.json": ("an Iceberg table", "pass pyiceberg's table.scan().to_arrow_batch_reader()"),
    ".hoodie": ("a Hudi table", "pass the Arrow table that the package hudi reads"),
    "snapshot/snapshot-*": ("a Paimon table", "pass the Arrow reader that pypaimon gives"),
    "_spark_metadata": ("the output of a Spark stream", "pass Spark's read.parquet(folder).toArrow()"),
}


def open_delta(folder: str) -> list[str] | Input | None:
    """A Delta table's live files, or its rows where the files alone would mislead. None for other folders."""
    if not os.path.isdir(os.path.join(folder, _DELTA_LOG)):
        return None
    try:
        import deltalake
    except ImportError:
        return None
    try:
        return read_delta(deltalake.DeltaTable(os.path.abspath(folder)), folder)
    except deltalake.exceptions.DeltaError as error:
        raise InputError(f"{folder}: cannot be read as a Delta table: {error}") from None


def read_delta(table: Any, label: str) -> list[str] | Input:
    import pyarrow as pa

    from annstore.tables.readers.arrow import StreamInput

    files = paths.in_order(file if os.path.isfile(file) else unquote(file) for file in table.file_uris())
    keys = table.metadata().partition_columns
    are_whole = all(os.path.isfile(file) and all(f"/{key}=" in file for key in keys) for file in files)
    # Later versions of the protocol may delete rows of a file, or rename its columns.
    if files and are_whole and table.protocol().min_reader_version == 1:
        return files
    note(f"{label}: deltalake gives this table's rows in no fixed order, so do not rely on their numbers")
    rows = StreamInput(pa.RecordBatchReader.from_stream(table.scan()), label)
    rows.incidental = frozenset(keys)
    return rows


def note_unread_logs(files: Sequence[str]) -> None:
    folders = {
        above for folder in set(map(os.path.dirname, files)) for above in Path(folder, "_").resolve().parents
    }
    for folder in sorted(folders):
        for mark, (name, advice) in _FORMATS.items():
            if next(glob.iglob(mark, root_dir=folder), None):
                note(
                    f"{folder} is {name}, but its log is not read, "
                    f"so rows that it has dropped may be read too; {advice}"
                )
