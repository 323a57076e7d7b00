"""Folders whose log says which of their files count."""

from __future__ import annotations

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from annstore.errors import InputError
from annstore.notes import note
from annstore.tables.readers import paths
from annstore.tables.readers.base import Input

_DELTA_LOG = "_delta_log"
# By what its folder holds: each format's name, and how to read it.
_FORMATS = {
    _DELTA_LOG: ("a Delta table", "install annstore with its [delta] extra, and give the table's own folder"),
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
    import pyarrow as pa

    from annstore.tables.readers.arrow import StreamInput

    try:
        table = deltalake.DeltaTable(os.path.abspath(folder))
        files = paths.in_order(iter(table.file_uris()))
        # Later versions of the protocol may delete rows of a file, or rename its columns.
        is_plain = table.protocol().min_reader_version == 1 and not table.metadata().partition_columns
        if is_plain and files and all(map(os.path.isfile, files)):
            return files
        return StreamInput(pa.RecordBatchReader.from_stream(table.scan()), folder)
    except deltalake.exceptions.DeltaError as error:
        raise InputError(f"{folder}: cannot be read as a Delta table: {error}") from None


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
