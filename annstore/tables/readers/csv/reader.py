"""A CSV file or pipe as an input. Columns with a role are parsed; kept ones stay text as written."""

from __future__ import annotations

import os
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from annstore.notes import note
from annstore.tables.columns import vectors, wkb
from annstore.tables.columns.arrays import NO_VALUE, RESERVED_ID
from annstore.tables.columns.arrow_types import serialise
from annstore.tables.columns.batch import Origin
from annstore.tables.columns.layout import Column
from annstore.tables.readers import streams
from annstore.tables.readers.base import Chunk, Hints, Input, Piece, batch_rows, row_bytes
from annstore.tables.readers.csv import dialect, numbers
from annstore.tables.readers.csv.rows import Rows, read_rows
from annstore.tables.readers.csv.text import Text

_GRAVEST = 3


def _gravity(role: str, cause: str) -> int:
    """A row keeps one fault. A blank, which may be allowed, must not hide a cell that is wrong."""
    if role == "coords":
        return 2 if cause == NO_VALUE else _GRAVEST
    return 0 if role == "skip" and cause in (NO_VALUE, RESERVED_ID) else 1


class TextInput(Input):
    """A table whose cells are text, of which the first rows show what each column holds."""

    loose_names = True

    def _set_columns(self, names: Sequence[str], rows: Sequence[Sequence[str]], hints: Hints) -> None:
        samples = [
            [cell for row in rows if at < len(row) and (cell := row[at].strip())] for at in range(len(names))
        ]
        self.names, self._has_rows, counts = list(names), bool(rows), Counter(names)
        for at, name in enumerate(names if hints.names_every_column else ()):
            if counts[name] > 1 if name else samples[at]:
                self.names[at] = f"{name}_{names[: at + 1].count(name)}" if name else f"column{at + 1}"
                while self.names.count(self.names[at]) > 1:
                    self.names[at] += "_"
        self.incidental = frozenset(self.names) - set(names)
        self._samples = dict(zip(self.names, samples, strict=True))

    def holds_numbers(self, name: str) -> bool:
        # One number is enough: a column with bad cells must be reported, not passed over.
        cells = self._samples[name]
        if not self._has_rows or any(map(dialect.is_number, cells)) or any(map(numbers.is_angle, cells)):
            return True
        return bool(self.describe(name, "coords").shape)

    def describe(self, name: str, role: str) -> Column:
        if role in ("keep", "ids"):
            return Column(name, role, "int64" if role == "ids" else None)
        cells = self._samples[name]
        if width := statistics.mode(map(numbers.vector_width, cells or [""])):
            return Column(name, role, "float64", (width,), points=not cells[0].startswith("["))
        if any(map(wkb.is_geometry_text, cells)):
            return vectors.as_points(
                Column(name, role, None, arrow=serialise(pa.field(name, "string"))), cells
            )
        return Column(name, role, "float64")

    def _parse(
        self,
        rows: Rows,
        names: list[str],
        columns: Sequence[Column],
        style: numbers.NumberStyle,
        origin: Origin,
    ) -> Chunk:
        cells = dict(zip(names, rows.columns, strict=True))
        style.observe({c.name: cells[c.name] for c in columns if c.dtype and not c.shape}, origin.row)
        chunk = Chunk(
            len(rows.lines), [], rows.lines, {row: (None, cause) for row, cause in rows.faults.items()}
        )
        gravest = dict.fromkeys(rows.faults, _GRAVEST)
        for column in columns:
            text = cells[column.name]
            if column.dtype is None or column.arrow:  # kept, or geometries
                chunk.columns.append(text)
                continue
            if column.shape:
                parsed = numbers.vectors(text, column.width + column.extra)
            else:
                parsed = (style.integers if column.dtype == "int64" else style.floats)(column.name, text)
            chunk.columns.append(parsed.values)
            for row, cause in parsed.faults.items():
                if (gravity := _gravity(column.role, cause)) > gravest.get(row, -1):
                    chunk.faults[row], gravest[row] = (column.name, cause), gravity
        return chunk

    def _cut(
        self, chunk: Chunk, columns: Sequence[Column], text: Sequence[pa.Array], batch_bytes: int
    ) -> Iterator[Chunk]:
        """Blocks have one size whatever the budget, so that what is detected never depends on it."""
        step = batch_rows(batch_bytes, row_bytes(columns) + sum(cells.nbytes for cells in text) / chunk.count)
        for start in range(0, chunk.count, step):
            rows = range(start, min(start + step, chunk.count))
            yield Chunk(
                len(rows),
                [values[start : rows.stop] for values in chunk.columns],
                None if chunk.lines is None else chunk.lines[start : rows.stop],
                {row - start: chunk.faults[row] for row in rows if row in chunk.faults}
                if chunk.faults
                else {},
            )


class CsvInput(TextInput):
    """With a `path` the file is opened again for each reading; without, the stream is read once."""

    def __init__(
        self, stream: IO[bytes], head: bytes, label: str, hints: Hints, path: str | None = None
    ) -> None:
        self.label, self._hints, self._path, self.portable = label, hints, path, path is not None
        text = Text(stream, head, label, hints.options.encoding, warn=True)
        sample = text.block()
        text.put_back(sample)
        self._text = None if self.portable else text
        self._warned = text.guessed
        self._dialect, rows = dialect.detect(sample, label, hints.options, hints.wanted)
        self.unnamed = not self._dialect.has_header
        self._set_columns(self._dialect.names, rows, hints)
        if hints.options.encoding and _is_garbled_utf8(sample, hints.options.encoding):
            note(self.complain(f"it is read as {hints.options.encoding}, as asked, but seems to be UTF-8"))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_samples": {}}

    def pieces(self, columns: Sequence[Column], part_bytes: int) -> list[Piece]:
        return [Piece(size=None if self._path is None else 4 * os.path.getsize(self._path))]

    @contextmanager
    def _open(self) -> Iterator[Text]:
        with streams.decompressing(self.label):
            if self._text is not None:
                yield self._text
                return
            with open(str(self._path), "rb") as file:
                head, content = streams.unpack(file, self.label)
                yield Text(content, head, self.label, self._hints.options.encoding, warn=not self._warned)

    def read(self, columns: Sequence[Column], piece: Piece, batch_bytes: int) -> Iterator[Chunk]:
        names = list(dict.fromkeys(column.name for column in columns))
        style, first_row = numbers.NumberStyle(self._hints.options, self._dialect.delimiter), 0
        # These have no name, and the first rows had nothing in them.
        unread = [at for at, name in enumerate(self.names) if not name and self._hints.names_every_column]
        positions, said = [*map(self.names.index, names), *unread], cache(note)
        with self._open() as text:
            for rows in read_rows(text, self._dialect, positions, self.label, self._hints.counts_blank_rows):
                for at, cells in zip(unread, rows.columns[len(names) :], strict=True):
                    if pc.max(pc.binary_length(pc.utf8_trim_whitespace(cells))).as_py():
                        said(self.complain(f"column {at + 1} has values but no name, so it is left out"))
                del rows.columns[len(names) :]
                chunk = self._parse(rows, names, columns, style, Origin(self.label, first_row, rows.lines))
                first_row += chunk.count
                yield from self._cut(chunk, columns, rows.columns, batch_bytes)


def _is_garbled_utf8(sample: str, encoding: str) -> bool:
    try:
        return not sample.isascii() and len(sample.encode(encoding).decode()) < len(sample)
    except UnicodeError:
        return False
