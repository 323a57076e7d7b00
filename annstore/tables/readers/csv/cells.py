"""A table whose cells are text, as a CSV file's are. Its first rows show what each column holds."""

from __future__ import annotations

import shlex
import statistics
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.errors import InputError
from annstore.notes import Warn, ignore, warn
from annstore.tables.batch import Origin
from annstore.tables.columns import points
from annstore.tables.columns.arrays import NO_VALUE
from annstore.tables.columns.arrow_types import field_of, from_numpy, is_text, kept_column, to_numpy
from annstore.tables.columns.conform import as_arrow, lost_as_numbers
from annstore.tables.columns.layout import Column
from annstore.tables.columns.names import loosely
from annstore.tables.options import INFER
from annstore.tables.readers.base import Chunk, Fragment, Hints, Input, Values, text_keys
from annstore.tables.readers.csv import dialect, numbers, types
from annstore.tables.readers.csv.rows import Rows


class TextInput(Input):
    """Columns that have a role are parsed. Kept ones stay as they were written, unless `types` says more."""

    is_text = True
    _delimiter = ","

    def __init__(self, label: str, hints: Hints, names: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        self.label, self._hints, self._options, self._has_rows = label, hints, hints.files.csv, bool(rows)
        self._samples = [
            [cell for row in rows if at < len(row) and (cell := row[at].strip())] for at in range(len(names))
        ]
        self.names = self._distinct(names) if hints.names_every_column else list(names)
        self.incidental = frozenset(self.names) - set(names)
        self._positions = {name: at for at, name in enumerate(self.names)}
        self._types = {
            loosely(name): types.named(name, kind) for name, kind in self._options.named_types.items()
        }

    def _distinct(self, names: Sequence[str]) -> list[str]:
        """A name of its own for each column that shares one, or that has values and no name."""
        counts, seen, taken, distinct = Counter(names), Counter[str](), set(names), []
        for at, name in enumerate(names):
            seen[name] += 1
            if counts[name] > 1 if name else self._samples[at]:
                name = f"{name}_{seen[name]}" if name else f"column{at + 1}"
                while name in taken:
                    name += "_"
                taken.add(name)
            distinct.append(name)
        return distinct

    @abstractmethod
    def _rows(self, columns: Sequence[Column], is_sample: bool) -> Iterator[Rows]:
        """Blocks of rows with the cells of those columns. Their size never depends on a budget of memory."""

    def holds_numbers(self, name: str) -> bool:
        # One number is enough: a column with bad cells must be reported, not passed over.
        cells = self._samples[self._positions[name]]
        if self._types.get(loosely(name)) == pa.string():
            return False
        if not self._has_rows or any(map(dialect.is_number, cells)) or any(map(numbers.is_angle, cells)):
            return True
        return bool(self.describe(name, "coords").shape)

    def describe(self, name: str, role: str) -> Column:
        kind = self._types.get(loosely(name))
        if role == "keep":
            kind = kind or self._inferred.get(name)
            return Column(name, role, None) if kind is None else kept_column(name, kind)
        if role == "ids":
            are_keys = is_text(kind) if kind else self._holds_keys(name)
            return text_keys(name) if are_keys else Column(name, role, "int64")
        cells = [cell for cell in self._samples[self._positions[name]] if not numbers.is_empty_point(cell)]
        widths = list(map(numbers.vector_width, cells or [""]))
        if width := statistics.mode(widths):
            column = Column(name, role, "float64", (width,), points=not cells[0].startswith("["))
            has_shapes = (
                column.points
                and role == "coords"
                and not all(widths)
                and self._as_geometries(name, role, cells).shapes
            )
            return replace(column, shapes="geometries") if has_shapes else column
        if not all(map(dialect.is_number, cells)) or max(map(len, cells), default=0) > 40:  # hexadecimal WKB
            column = self._as_geometries(name, role, cells)
            if column.is_geometry:
                return column
        return Column(name, role, "float64")

    def _as_geometries(self, name: str, role: str, cells: list[str]) -> Column:
        column = points.describe(kept_column(name, pa.string(), role), pa.array(cells, pa.string()))
        return replace(column, shapes=None, points=True) if column.shapes and role != "coords" else column

    def _holds_keys(self, name: str) -> bool:
        """Whether the first block has a word. Beside integers that is a bad row, if those are skipped."""
        rows = next(self._rows([text_keys(name)], is_sample=True), None)
        if rows is None or pc.all(pc.ascii_is_decimal(rows.columns[0])).as_py():
            return False
        cells, faults = rows.columns[0], self._style({}, None, ignore).integers(name, rows.columns[0]).faults
        others = (
            cells[row].as_py()
            for row, cause in faults.items()
            if cause != NO_VALUE and row not in rows.faults
        )
        word = next((cell for cell in others if not dialect.is_number(cell)), None)
        if word is None or len(faults) == len(cells):
            return word is not None
        if not self._hints.files.skips_bad_rows:
            warn(
                self.complain(
                    f"the ids in column {name!r} are read as text, since {word!r:.60} is no integer; "
                    f"say so with --types {shlex.quote(name)}:string, "
                    "or leave such rows out with skip_bad_rows=True"
                )
            )
        return not self._hints.files.skips_bad_rows

    def read_as(self, column: Column, kind: pa.DataType) -> Column:
        """Text stays as it was written, and numbers are read by this file's decimal mark."""
        if column.dtype or loosely(column.name) in self._types:
            return column
        if is_text(kind):
            return Column(column.name, column.role, None)
        is_number = pa.types.is_floating(kind) or pa.types.is_integer(kind)
        return kept_column(column.name, kind, column.role) if is_number else column

    @cached_property
    def _inferred(self) -> dict[str, pa.DataType]:
        """Each column is judged by itself, so that a column of text has no say in the decimal mark."""
        columns = [Column(name, "keep", None) for name in self._positions if self._options.types == INFER]
        rows = next(self._rows(columns, is_sample=True), None) if columns else None
        inferred = {}
        for column, cells in zip(columns, rows.columns, strict=True) if rows else ():
            try:
                style = self._style({column.name: cells}, None, ignore)
                inferred[column.name] = types.infer(column.name, cells, style)
            except InputError:  # Its numbers are ambiguous.
                inferred[column.name] = pa.string()
        return inferred

    def _style(
        self, sample: dict[str, pa.Array], lines: np.ndarray | None, warn: Warn
    ) -> numbers.NumberStyle:
        return numbers.NumberStyle.of(
            sample, self._options, self._delimiter, Origin(self.label, 0, lines), warn
        )

    def _styles(self, columns: Sequence[Column], first: Rows, warn: Warn) -> list[numbers.NumberStyle]:
        """The columns that have roles share one. A kept column may show a decimal mark of its own."""
        pairs = list(zip(columns, first.columns, strict=True))
        shared = self._style(
            {c.name: cells for c, cells in pairs if c.dtype and not c.shape}, first.lines, warn
        )
        styles = []
        for column, cells in pairs:
            is_typed = column.arrow and not column.dtype and pa.types.is_primitive(field_of(column).type)
            has_own = is_typed and (
                numbers.shown_decimal([cells]) or not shared.is_shown or column.name in self._inferred
            )
            styles.append(self._style({column.name: cells}, first.lines, warn) if has_own else shared)
        return styles

    def read(self, columns: Sequence[Column], fragment: Fragment | None, batch_bytes: int) -> Iterator[Chunk]:
        styles: list[numbers.NumberStyle] = []
        warn_once = cache(lambda message: warn(self.complain(message))) if fragment else ignore
        for rows in self._rows(columns, is_sample=fragment is None):
            styles = styles or self._styles(columns, rows, warn_once)
            chunk = Chunk(len(rows.lines), [], rows.lines, [(None, rows.faults)])
            for column, cells, style in zip(columns, rows.columns, styles, strict=True):
                values, faults = self._parse(column, cells, style)
                chunk.columns.append(values)
                faults = {row: faults[row] for row in faults.keys() - rows.faults.keys()}
                chunk.faults.append((column, faults))
            yield chunk

    def _parse(
        self, column: Column, cells: pa.Array, style: numbers.NumberStyle
    ) -> tuple[Values, dict[int, str]]:
        if column.key:
            is_filled = to_numpy(pc.binary_length(pc.utf8_trim_whitespace(cells))) > 0
            return cells if is_filled.all() else cells.take(from_numpy(np.arange(len(cells)), is_filled)), {}
        if column.dtype is None and column.arrow:
            kind = field_of(column).type
            array, faults = types.convert(column.name, cells, kind, style)
            if self._inferred.get(column.name) == kind:
                faults |= types.against_inference(column.name, cells, kind)
            elif loosely(column.name) not in self._types:
                faults |= lost_as_numbers(cells, kind)
            return array, faults
        if column.dtype is None or column.arrow:  # kept as text, or geometries
            return cells, {}
        if column.shape:
            parsed = numbers.vectors(cells, column.width + column.extra)
        else:
            parsed = (style.integers if column.dtype == "int64" else style.floats)(column.name, cells)
        if column.role == "ids":
            return parsed.values, _with_advice_on_keys(column.name, cells, parsed.faults, style.warn)
        if column.role != "keep":
            return parsed.values, parsed.faults
        # It has another role too, and is blamed in that one.
        is_null = np.zeros(len(cells), bool)
        is_null[list(parsed.faults)] = True
        array = as_arrow(parsed.values, column)
        return array.take(pa.array(np.arange(len(cells)), mask=is_null)) if parsed.faults else array, {}


def _with_advice_on_keys(name: str, cells: pa.Array, faults: dict[int, str], warn: Warn) -> dict[int, str]:
    """The faults of a column that is read as integer ids, though it may be meant as text."""
    advice = f"if the ids are text, build with --types {shlex.quote(name)}:string"
    padded = cells.filter(pc.starts_with(pc.utf8_ltrim_whitespace(cells), "0"))
    if pc.any(pc.match_substring_regex(padded, r"^\s*0\d")).as_py():
        warn(f"the ids in column {name!r} are read as integers, which drops their leading zeros; {advice}")
    return {row: cause if cause == NO_VALUE else f"{cause}; {advice}" for row, cause in faults.items()}
