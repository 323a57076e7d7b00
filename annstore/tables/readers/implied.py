"""Columns that a file does not hold: those of its partition, and a pandas index that is kept as a range."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING
from urllib.parse import unquote

import numpy as np

from annstore.errors import InputError
from annstore.notes import warn
from annstore.tables.columns.layout import Column
from annstore.tables.readers.base import Chunk, Fragment, Input, Values, text_keys

if TYPE_CHECKING:
    import pyarrow as pa

_NULL = "__HIVE_DEFAULT_PARTITION__"
# No leading zero, so that a postcode stays text. pyarrow's own Hive partitioning would drop it.
INTEGER = re.compile(r"0|-?[1-9][0-9]{0,14}")
_NUMBER = re.compile(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def with_declared_columns(source: Input, declared: Mapping[str, pa.Scalar]) -> Input:
    """With the values that a table's log gives."""
    own = set(source.names)
    return _Extended(source, {name: value for name, value in declared.items() if name not in own})


def with_implied_columns(inputs: Sequence[Input]) -> list[Input]:
    found = [_hive_partition(source) for source in inputs]
    dtypes = {
        name: _dtype([value for keys in found if (value := keys.get(name))])
        for name in {name for keys in found for name in keys}
    }
    extended = []
    for source, keys in zip(inputs, found, strict=True):
        implied = _pandas_range(source) | keys
        extended.append(_Extended(source, implied, dtypes) if implied else source)
    return extended


def _dtype(values: list[str]) -> str | None:
    if all(map(INTEGER.fullmatch, values)):
        return "int64"
    return "float64" if all(map(_NUMBER.fullmatch, values)) else None


def _hive_partition(source: Input) -> dict[str, str | None]:
    """As in `country=FR/part-0.parquet`."""
    pairs = [
        map(unquote, folder.split("=", 1)) for folder in PurePath(source.label).parent.parts if "=" in folder
    ]
    return {
        name: None if value in (_NULL, "") else value for name, value in pairs if name not in source.names
    }


def _pandas_range(source: Input) -> dict[str, range | str | None]:
    try:
        (index,) = json.loads(source.metadata[b"pandas"])["index_columns"]
        name, values = index["name"], range(index["start"], index["stop"], index["step"])
        is_whole = source.rows in (None, len(values)) and max(abs(values.start), abs(values.stop)) < 2**62
    except (KeyError, TypeError, ValueError, OverflowError):
        return {}
    return {name: values} if is_whole and isinstance(name, str) and name not in source.names else {}


class _Extended(Input):
    """Each implied column is a range, a typed value, or a folder's text, which has its type in `dtypes`."""

    def __init__(
        self,
        file: Input,
        implied: Mapping[str, range | pa.Scalar | str | None],
        dtypes: Mapping[str, str | None] = {},
    ) -> None:
        self._file, self._implied, self._dtypes = file, implied, dtypes
        self.label, self.rows = file.label, file.rows
        self.portable, self.is_text = file.portable, file.is_text
        self.geometries, self.primary_geometry = file.geometries, file.primary_geometry
        self.names, self.unlisted = [*file.names, *implied], file.unlisted
        self.incidental = file.incidental | set(implied)
        self.from_folders = {name: value for name, value in implied.items() if isinstance(value, str | None)}

    def _own(self, columns: Sequence[Column]) -> list[Column]:
        return [column for column in columns if column.name not in self._implied]

    def describe(self, name: str, role: str) -> Column:
        if name not in self._implied:
            return self._file.describe(name, role)
        if name in self.from_folders:
            dtype = self._dtypes[name]
            if role == "ids" and dtype is None:
                return text_keys(name)
            return Column(name, role, None if role == "keep" and dtype == "float64" else dtype)
        value: pa.Scalar = self._implied[name]
        if isinstance(value, range):
            return Column(name, role, "int64")
        import pyarrow as pa

        from annstore.tables.columns import vectors

        return vectors.describe(pa.field(name, value.type), None, role, lambda: pa.repeat(value, 1))

    def read_as(self, column: Column, kind: pa.DataType) -> Column:
        return column if column.name in self._implied else self._file.read_as(column, kind)

    def holds_numbers(self, name: str) -> bool:
        return super().holds_numbers(name) if name in self._implied else self._file.holds_numbers(name)

    def fragments(self, columns: Sequence[Column], part_bytes: int) -> list[Fragment]:
        return self._file.fragments(self._own(columns), part_bytes)

    def read(self, columns: Sequence[Column], fragment: Fragment | None, batch_bytes: int) -> Iterator[Chunk]:
        row = fragment.first_row if fragment else 0
        ranges = {c.name: value for c in columns if isinstance(value := self._implied.get(c.name), range)}
        for name in ranges if fragment and not self.portable else ():
            warn(
                f"column {name!r} is pandas' index, so it is wrong if the rows have been reordered; "
                "reset_index() stores it"
            )
        for chunk in self._file.read(self._own(columns), fragment, batch_bytes):
            for position, column in enumerate(columns):
                if column.name in self._implied:
                    chunk.columns.insert(position, self._values(column, row, chunk.count))
            row += chunk.count
            yield chunk
        for name, values in ranges.items() if fragment and self.rows is None else ():
            if len(values) != row:
                raise InputError(
                    self.complain(f"pandas' index {name!r} has {len(values)} rows, but the table has {row}")
                )

    def _values(self, column: Column, row: int, count: int) -> Values:
        import pyarrow as pa

        value = self._implied[column.name]
        if isinstance(value, range):
            return value.start + value.step * np.arange(row, row + count)
        if column.name in self.from_folders:
            value = pa.scalar(value, pa.string()).cast(column.dtype or "string")
        return pa.repeat(value, count)
