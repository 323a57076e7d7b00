"""One sheet of an Excel or OpenDocument workbook, read whole through calamine."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from annstore.errors import InputError
from annstore.notes import note
from annstore.tables.columns.arrays import BLANK_ROW
from annstore.tables.columns.arrow_types import field_for
from annstore.tables.columns.batch import Origin
from annstore.tables.columns.layout import Column
from annstore.tables.columns.names import axis_sets, listing, loosely
from annstore.tables.readers import extras
from annstore.tables.readers.base import SAMPLE_ROWS, Chunk, EmptyFileError, Hints, Piece
from annstore.tables.readers.csv import dialect, numbers
from annstore.tables.readers.csv.reader import TextInput
from annstore.tables.readers.csv.rows import Rows

_EXACT_INTEGERS = 2**53


def open_workbook(path: str, hints: Hints) -> SheetInput:
    calamine = extras.need("python_calamine", "excel", f"{path}: reading a workbook")
    try:
        with open(path, "rb") as file, calamine.CalamineWorkbook.from_filelike(file) as book:
            sheets = [
                sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet
            ]
            names = [sheet.name for sheet in sheets]
            if hints.sheet is not None:
                names = [extras.choose(path, "sheet", hints.sheet, names, hints.takes_the_only_table)]
            filled = {name: sheet for name in names if (sheet := book.get_sheet_by_name(name)).height}
    except calamine.CalamineError as error:
        raise InputError(f"{path}: cannot be read as a workbook: {error}") from None
    if not filled:
        raise EmptyFileError(f"{path}: it is empty")
    visible = [
        sheet.name
        for sheet in sheets
        if sheet.visible == calamine.SheetVisibleEnum.Visible and sheet.name in filled
    ]
    name = next(iter(filled)) if len(filled) == 1 else _likeliest(path, filled, visible, hints)
    return SheetInput(f"{path}, sheet {name!r}", _rows_of(filled[name]), hints)


def _rows_of(sheet: Any, count: int | None = None) -> list[list[Any]]:
    """A cell that is merged over several rows gives its value to each."""
    rows = sheet.to_python(skip_empty_area=False, nrows=count)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1] if rows and left < len(rows[0]) else ():
            row[left] = rows[top][left]
    return rows


def _likeliest(path: str, sheets: dict[str, Any], visible: list[str], hints: Hints) -> str:
    """The one sheet that has the columns asked for, or else the names of axes. Visible ones go first."""
    headers = {}
    for name, sheet in sheets.items():
        with suppress(InputError):
            headers[name] = SheetInput(name, _rows_of(sheet, SAMPLE_ROWS), hints).names
    wanted = {loosely(part) for name in hints.wanted for part in name.split(",")}
    fitting = [name for name, header in headers.items() if wanted and wanted <= set(map(loosely, header))]
    fitting = fitting or [name for name, header in headers.items() if axis_sets(header)] or visible
    fitting = [name for name in fitting if name in visible] or fitting
    if len(fitting) != 1:
        raise InputError(
            f"{path}: it has the sheets {listing(list(sheets))}; choose one with sheet (--sheet)"
        )
    note(f"{path}: of its {len(sheets)} sheets, {fitting[0]!r} is read; sheet (--sheet) chooses another")
    return fitting[0]


def _spelt(cell: Any) -> str:
    return str(int(cell)) if type(cell) is float and _is_whole(cell) else str(cell)


def _is_whole(number: float) -> bool:
    return abs(number) < _EXACT_INTEGERS and number == int(number)


def _is_number(cell: Any) -> bool:
    return type(cell) in (int, float)


def _is_empty(row: Sequence[Any]) -> bool:
    return all(isinstance(cell, str) and not cell.strip() for cell in row)


class SheetInput(TextInput):
    """A number stored as text is parsed as a CSV file's is. A kept column has its cells' own type."""

    rows: int

    def __init__(self, label: str, rows: list[list[Any]], hints: Hints) -> None:
        self.label, self._hints = label, hints
        sample = [list(map(_spelt, row)) for row in rows[: max(SAMPLE_ROWS, hints.options.header_line or 0)]]
        header = dialect.header_among(sample, label, hints.options, hints.wanted)
        first = 0 if header is None else header + 1
        filled = [line for line in range(first, len(rows)) if not _is_empty(rows[line])]
        lines = range(filled[0], filled[-1] + 1) if filled and hints.counts_blank_rows else filled
        self._blanks = (
            [row for row, line in enumerate(lines) if _is_empty(rows[line])] if lines is not filled else []
        )
        self._lines, self.rows, self.unnamed = np.array(lines, np.int64) + 1, len(lines), header is None
        names, made_up, self._cells = list[str](), set[str](), []
        for position in range(len(rows[0])):
            cells = [rows[line][position] for line in lines]
            name = "" if header is None else sample[header][position].strip()
            if name or not _is_empty(cells):
                names.append(name or f"column{len(names) + 1}")
                self._cells.append(cells)
                if header is not None and not name:
                    made_up.add(names[-1])
        first_rows = zip(*(map(_spelt, cells[:SAMPLE_ROWS]) for cells in self._cells), strict=True)
        self._set_columns(names, list(first_rows), hints)
        self.incidental |= made_up
        self._typed: dict[str, pa.Array] = {}

    def describe(self, name: str, role: str) -> Column:
        if role != "keep":
            return super().describe(name, role)
        return Column(name, role, None, arrow=field_for(name, self._as_given(name)))

    def _column(self, name: str) -> list[Any]:
        return self._cells[self.names.index(name)]

    def _as_given(self, name: str) -> pa.Array:
        if name not in self._typed:
            self._typed[name] = _typed([None if cell == "" else cell for cell in self._column(name)])
        return self._typed[name]

    def read(self, columns: Sequence[Column], piece: Piece, batch_bytes: int) -> Iterator[Chunk]:
        if not self.rows:
            return
        parsed = [column for column in columns if column.dtype]
        # A number's own cell needs no parsing, and says nothing of how those that are text are written.
        floats = {column.name for column in parsed if column.dtype == "float64" and not column.shape}
        floats -= {column.name for column in parsed if column.dtype == "int64"}
        names = list(dict.fromkeys(column.name for column in parsed))
        text = [
            pa.array(
                ["0" if name in floats and _is_number(cell) else _spelt(cell) for cell in self._column(name)],
                pa.string(),
            )
            for name in names
        ]
        rows = Rows(text, self._lines, dict.fromkeys(self._blanks, BLANK_ROW))
        style = numbers.NumberStyle(self._hints.options, ",")
        chunk = self._parse(rows, names, parsed, style, Origin(self.label, 0, self._lines))
        values = iter(chunk.columns)
        chunk.columns = [next(values) if column.dtype else self._as_given(column.name) for column in columns]
        for position, column in enumerate(columns):
            if column.dtype and column.name in floats:
                pairs = zip(self._column(column.name), chunk.columns[position].tolist(), strict=True)
                chunk.columns[position] = np.array(
                    [cell if _is_number(cell) else other for cell, other in pairs], float
                )
        yield from self._cut(chunk, columns, text, batch_bytes)


def _typed(cells: list[Any]) -> pa.Array:
    """Text, unless the cells are all of one other type."""
    filled = [cell for cell in cells if cell is not None]
    kinds = set(map(type, filled))
    if kinds and kinds <= {int, float}:
        is_whole = all(map(_is_whole, filled))
        return pa.array([cell if cell is None else (int if is_whole else float)(cell) for cell in cells])
    if kinds == {datetime.date, datetime.datetime}:  # A time at midnight is read as a date.
        midnight = datetime.time()
        return pa.array(
            [
                datetime.datetime.combine(cell, midnight) if type(cell) is datetime.date else cell
                for cell in cells
            ]
        )
    if len(kinds) == 1:
        return pa.array(cells)
    return pa.array([cell if cell is None else _spelt(cell) for cell in cells], pa.string())
