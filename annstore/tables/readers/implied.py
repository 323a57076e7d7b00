"""Columns that are spelt in a file's path, as in `country=FR/part-0.parquet`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from urllib.parse import unquote

from annstore.tables.columns.layout import Column
from annstore.tables.readers.base import Chunk, Input, Piece

_NULL = "__HIVE_DEFAULT_PARTITION__"
# No leading zero, so that a postcode stays text.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,14}")


def with_partitions(inputs: Sequence[Input]) -> list[Input]:
    """Give each file its folders' keys. A key is an integer only if it is one in every path."""
    keys = [_keys(source) for source in inputs]
    text = {
        name for found in keys for name, value in found.items() if value and not _INTEGER.fullmatch(value)
    }
    return [
        _Partitioned(source, found, text) if found else source
        for source, found in zip(inputs, keys, strict=True)
    ]


def _keys(source: Input) -> dict[str, str | None]:
    pairs = [
        map(unquote, folder.split("=", 1)) for folder in PurePath(source.label).parent.parts if "=" in folder
    ]
    return {
        name: None if value in (_NULL, "") else value for name, value in pairs if name not in source.names
    }


class _Partitioned(Input):
    def __init__(self, file: Input, keys: dict[str, str | None], text: set[str]) -> None:
        self._file, self._keys, self._text = file, keys, text
        self.label, self.rows, self.portable, self.loose_names = (
            file.label,
            file.rows,
            file.portable,
            file.loose_names,
        )
        self.names = [*file.names, *keys]
        self.incidental = file.incidental | set(keys)

    def _own(self, columns: Sequence[Column]) -> list[Column]:
        return [column for column in columns if column.name not in self._keys]

    def describe(self, name: str, role: str) -> Column:
        if name not in self._keys:
            return self._file.describe(name, role)
        return Column(name, role, None if name in self._text else "int64")

    def holds_numbers(self, name: str) -> bool:
        return name not in self._text if name in self._keys else self._file.holds_numbers(name)

    def pieces(self, columns: Sequence[Column], part_bytes: int) -> list[Piece]:
        return self._file.pieces(self._own(columns), part_bytes)

    def read(self, columns: Sequence[Column], piece: Piece, batch_bytes: int) -> Iterator[Chunk]:
        import pyarrow as pa

        for chunk in self._file.read(self._own(columns), piece, batch_bytes):
            for position, column in enumerate(columns):
                if column.name in self._keys:
                    value = pa.scalar(self._keys[column.name], pa.string()).cast(column.dtype or "string")
                    chunk.columns.insert(position, pa.repeat(value, chunk.count))
            yield chunk
