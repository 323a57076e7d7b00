"""Columns that a table does not hold: those spelt in its path, and a pandas index kept as a range."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from annstore.errors import InputError
from annstore.notes import note
from annstore.tables.columns.layout import Column
from annstore.tables.readers.base import Chunk, Input, Piece

_NULL = "__HIVE_DEFAULT_PARTITION__"
# No leading zero, so that a postcode stays text.
INTEGER = re.compile(r"0|-?[1-9][0-9]{0,14}")
_NUMBER = re.compile(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


class _Key(NamedTuple):
    """A Hive partition, as in `country=FR/part-0.parquet`."""

    value: str | None
    dtype: str | None  # that its values have in all the paths


def with_implied_columns(inputs: Sequence[Input]) -> list[Input]:
    found = [_partitions(source) for source in inputs]
    dtypes = {
        name: _dtype([value for keys in found if (value := keys.get(name))])
        for name in {name for keys in found for name in keys}
    }
    extended = []
    for source, keys in zip(inputs, found, strict=True):
        implied = _ranges(source) | {name: _Key(value, dtypes[name]) for name, value in keys.items()}
        extended.append(_Extended(source, implied) if implied else source)
    return extended


def _dtype(values: list[str]) -> str | None:
    if all(map(INTEGER.fullmatch, values)):
        return "int64"
    return "float64" if all(map(_NUMBER.fullmatch, values)) else None


def _partitions(source: Input) -> dict[str, str | None]:
    pairs = [
        map(unquote, folder.split("=", 1)) for folder in PurePath(source.label).parent.parts if "=" in folder
    ]
    return {
        name: None if value in (_NULL, "") else value for name, value in pairs if name not in source.names
    }


def _ranges(source: Input) -> dict[str, _Key | range]:
    try:
        (index,) = json.loads(source.metadata[b"pandas"])["index_columns"]
        name, values = index["name"], range(index["start"], index["stop"], index["step"])
        is_whole = source.rows in (None, len(values)) and max(abs(values.start), abs(values.stop)) < 2**62
    except (KeyError, TypeError, ValueError, OverflowError):
        return {}
    return {name: values} if is_whole and isinstance(name, str) and name not in source.names else {}


class _Extended(Input):
    def __init__(self, file: Input, implied: Mapping[str, _Key | range]) -> None:
        self._file, self._implied = file, implied
        self.label, self.rows = file.label, file.rows
        self.portable, self.loose_names = file.portable, file.loose_names
        self.names = [*file.names, *implied]
        self.unlisted = file.unlisted
        self.incidental = file.incidental | set(implied)
        self.constants = {name: key.value for name, key in implied.items() if isinstance(key, _Key)}

    def _own(self, columns: Sequence[Column]) -> list[Column]:
        return [column for column in columns if column.name not in self._implied]

    def describe(self, name: str, role: str) -> Column:
        if (key := self._implied.get(name)) is None:
            return self._file.describe(name, role)
        if isinstance(key, range) and not self.portable:
            note(f"column {name!r} is pandas' index, so it is wrong if the rows have been reordered")
        dtype = "int64" if isinstance(key, range) else key.dtype
        return Column(name, role, None if role == "keep" and dtype == "float64" else dtype)

    def holds_numbers(self, name: str) -> bool:
        return super().holds_numbers(name) if name in self._implied else self._file.holds_numbers(name)

    def pieces(self, columns: Sequence[Column], part_bytes: int) -> list[Piece]:
        return self._file.pieces(self._own(columns), part_bytes)

    def read(self, columns: Sequence[Column], piece: Piece, batch_bytes: int) -> Iterator[Chunk]:
        row = piece.first_row
        for chunk in self._file.read(self._own(columns), piece, batch_bytes):
            for position, column in enumerate(columns):
                if column.name in self._implied:
                    chunk.columns.insert(position, self._values(column, row, chunk.count))
            row += chunk.count
            yield chunk
        for column in columns if self.rows is None else ():
            if isinstance(key := self._implied.get(column.name), range) and len(key) != row:
                raise InputError(
                    self.complain(
                        f"pandas' index {column.name!r} has {len(key)} rows, but the table has {row}"
                    )
                )

    def _values(self, column: Column, row: int, count: int) -> Any:
        import pyarrow as pa

        key = self._implied[column.name]
        if isinstance(key, range):
            return key.start + key.step * np.arange(row, row + count)
        return pa.repeat(pa.scalar(key.value, pa.string()).cast(column.dtype or "string"), count)
