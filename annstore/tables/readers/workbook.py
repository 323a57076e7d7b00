"""One sheet of an Excel or OpenDocument workbook, read whole through calamine."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from annstore.errors import InputError
from annstore.notes import warn
from annstore.tables.columns import objects
from annstore.tables.columns.arrays import BLANK_ROW
from annstore.tables.columns.arrow_types import kept_column
from annstore.tables.columns.layout import Column
from annstore.tables.columns.names import axis_sets, listing, loosely
from annstore.tables.readers import extras, workbook_survey
from annstore.tables.readers.base import SAMPLE_ROWS, EmptyFileError, Hints, Values
from annstore.tables.readers.csv import dialect
from annstore.tables.readers.csv.cells import TextInput
from annstore.tables.readers.csv.numbers import NumberStyle
from annstore.tables.readers.csv.rows import Rows

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

_EXACT_INTEGERS = 2**53
_Cells = list[list[object]]


def open_workbook(path: str, hints: Hints) -> SheetInput:
    calamine = extras.need("python_calamine", "excel", f"{path}: reading a workbook")
    surveyed = workbook_survey.survey(path)
    too_large = {name: refusal for name, sheet in surveyed.items() if (refusal := sheet.refusal(path))}
    try:
        with _open(path) as book:
            sheets = [
                sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet
            ]
            names = [sheet.name for sheet in sheets]
            if hints.files.sheet is not None:
                names = [extras.choose(path, "sheet", hints.files.sheet, names, hints.files.are_shared)]
            loaded = {name: _load(book, name) for name in names if name not in too_large}
    except calamine.PasswordError:
        raise InputError(f"{path}: the workbook has a password; save a copy without one") from None
    except calamine.CalamineError as error:
        raise InputError(f"{path}: cannot be read as a workbook: {error}") from None
    filled = {name: sheet for name, sheet in loaded.items() if sheet.height}
    refusals = [too_large[name] for name in names if name in too_large]
    fitting = _with_coordinates(filled, hints) if len(filled) + len(refusals) > 1 else list(filled)
    if refusals and not fitting:
        raise refusals[0]
    if not filled:
        raise EmptyFileError(f"{path}: it is empty")
    visible = [sheet.name for sheet in sheets if sheet.visible == calamine.SheetVisibleEnum.Visible]
    fitting = [name for name in fitting or filled if name in visible] or fitting
    if len(fitting) != 1:
        raise InputError(
            f"{path}: it has the sheets {listing(list(filled))}; choose one with sheet (--sheet)"
        )
    (name,) = fitting
    if (count := len(filled) + len(refusals)) > 1:
        warn(f"{path}: of its {count} sheets, {name!r} is read; sheet (--sheet) chooses another")
    label, details = f"{path}, sheet {name!r}", surveyed.get(name)
    if details and details.uncomputed:
        warn(
            f"{label}: its formulas, as in cell {details.uncomputed}, "
            "were saved as 0 without being computed; "
            "open the workbook in a spreadsheet and save it again"
        )
    return SheetInput(label, _cells_of(filled[name], None, details.merged if details else ()), hints)


def _open(path: str) -> CalamineWorkbook:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with open(path, "rb") as file:
            return CalamineWorkbook.from_filelike(file)
    except (
        CalamineError
    ):  # That tries every format and hides the cause. The extension picks one, which gives it.
        return CalamineWorkbook.from_path(os.path.abspath(path))


def _load(book: CalamineWorkbook, name: str) -> CalamineSheet:
    from python_calamine import MergedCellsNotSupported

    try:
        return book.get_sheet_by_name(name, load_merged_cells=True)
    except MergedCellsNotSupported:  # It is an .ods file, whose merged cells the survey has found.
        return book.get_sheet_by_name(name, load_merged_cells=False)


def _cells_of(sheet: CalamineSheet, count: int | None, merged: Sequence[tuple[int, int, int]] = ()) -> _Cells:
    """A cell that is merged over several rows gives its value to each."""
    from python_calamine import MergedCellsNotSupported

    rows: _Cells = sheet.to_python(skip_empty_area=False, nrows=count)  # type: ignore[assignment]
    with suppress(MergedCellsNotSupported):
        merged = [(top, bottom, left) for (top, left), (bottom, _) in sheet.merged_cell_ranges]
    for top, bottom, left in merged:
        for row in rows[top + 1 : bottom + 1] if rows and left < len(rows[0]) else ():
            row[left] = rows[top][left]
    return rows


def _with_coordinates(sheets: Mapping[str, CalamineSheet], hints: Hints) -> list[str]:
    """The sheets that have the columns asked for, or else those that have the names of axes."""
    headers = {}
    for name, sheet in sheets.items():
        with suppress(InputError):
            headers[name] = SheetInput(name, _cells_of(sheet, SAMPLE_ROWS), hints).names
    wanted = {loosely(part) for name in hints.wanted for part in name.split(",")}
    fitting = [name for name, header in headers.items() if wanted and wanted <= set(map(loosely, header))]
    return fitting or [name for name, header in headers.items() if axis_sets(header)]


def _plain(cell: object) -> object:
    """A sheet holds every number as a float, and an empty cell as empty text."""
    if type(cell) is float and cell.is_integer() and abs(cell) < _EXACT_INTEGERS:
        return int(cell)
    return None if cell == "" else cell


def _spelt(cell: object) -> str:
    return "" if cell == "" else str(_plain(cell))


def _spelt_without_a_mark(cell: object) -> str:
    """2.35 as 235e-2, which says nothing of the decimal mark in the cells that are text."""
    if type(cell) is not float or not np.isfinite(cell):
        return _spelt(cell)
    sign, digits, exponent = Decimal(repr(cell)).as_tuple()
    return f"{'-' if sign else ''}{''.join(map(str, digits))}e{exponent}"


def _is_empty(row: Sequence[object]) -> bool:
    return all(isinstance(cell, str) and not cell.strip() for cell in row)


class SheetInput(TextInput):
    """A number stored as text is parsed as a CSV file's is. A kept column has its cells' own type."""

    rows: int

    def __init__(self, label: str, rows: _Cells, hints: Hints) -> None:
        sample = [
            list(map(_spelt, row)) for row in rows[: max(SAMPLE_ROWS, hints.files.csv.header_line or 0)]
        ]
        header = dialect.header_among(sample, label, hints.files.csv, hints.wanted)
        lines: Sequence[int] = [line for line in range(header, len(rows)) if not _is_empty(rows[line])]
        if lines and hints.counts_blank_rows:
            lines = range(lines[0], lines[-1] + 1)
        self._blanks = {row: BLANK_ROW for row, line in enumerate(lines) if _is_empty(rows[line])}
        self._lines, self.rows, self.unnamed = np.array(lines, np.int64) + 1, len(lines), not header
        names, made_up, self._cells = list[str](), set[str](), []
        for position in range(len(rows[0])):
            cells = [rows[line][position] for line in lines]
            name = sample[header - 1][position].strip() if header else ""
            if name or not _is_empty(cells):
                names.append(name or f"column{len(names) + 1}")
                self._cells.append(cells)
                if header and not name:
                    made_up.add(names[-1])
        first_rows = zip(*(map(_spelt, cells[:SAMPLE_ROWS]) for cells in self._cells), strict=True)
        super().__init__(label, hints, names, list(first_rows))
        self.incidental |= made_up
        self._typed: dict[str, pa.Array] = {}

    def describe(self, name: str, role: str) -> Column:
        if role != "keep" or loosely(name) in self._types:
            return super().describe(name, role)
        if name not in self._typed:
            array = objects.to_arrow(list(map(_plain, self._cells[self._positions[name]])))
            self._typed[name] = array.cast(pa.string()) if array.null_count == len(array) else array
        return kept_column(name, self._typed[name].type)

    def read_as(self, column: Column, kind: pa.DataType) -> Column:
        """Its cells have types of their own."""
        return column

    def _rows(self, columns: Sequence[Column], is_sample: bool) -> Iterator[Rows]:
        texts = []
        for column in columns:
            cells, kind = self._cells[self._positions[column.name]], self._types.get(loosely(column.name))
            is_float = column.dtype == "float64" or (kind is not None and pa.types.is_floating(kind))
            spelt = map(
                _spelt_without_a_mark if is_float else _spelt, [] if self._is_typed(column) else cells
            )
            texts.append(pa.array(list(spelt), pa.string()))
        if self.rows:
            yield Rows(texts, self._lines, self._blanks)

    def _is_typed(self, column: Column) -> bool:
        return column.role in ("keep", "groups") and column.dtype is None and column.name in self._typed

    def _parse(self, column: Column, cells: pa.Array, style: NumberStyle) -> tuple[Values, dict[int, str]]:
        if self._is_typed(column):
            return self._typed[column.name], {}
        return super()._parse(column, cells, style)
