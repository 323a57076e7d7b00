"""A stream of batches as one sheet of an Excel workbook, through XlsxWriter."""

from __future__ import annotations

import datetime
import decimal
import math
import os
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from annstore.errors import InputError
from annstore.tables.columns import geo
from annstore.tables.columns.arrow_types import is_bytes, plain, plain_type, types
from annstore.tables.output import wkb
from annstore.tables.output.text_formats import holds_uuids, uuids_as_text
from annstore.tables.readers.extras import need

MAX_ROWS, _MAX_COLUMNS, _MAX_TEXT = (1 << 20) - 1, 1 << 14, (1 << 15) - 1  # The header takes one row.
_DIGITS = 15  # that a spreadsheet keeps
# Spreadsheets disagree on the days before it.
_FIRST_DAY = datetime.date(1900, 3, 1)
_FORMATS = {datetime.date: "yyyy-mm-dd", datetime.datetime: "yyyy-mm-dd hh:mm:ss", datetime.time: "hh:mm:ss"}
_COLUMN_WIDTH = 19  # A narrower one shows a time or a long integer as ####.
_SLICE_ROWS = 4096


def write_sheet(schema: pa.Schema, batches: Iterable[pa.RecordBatch], path: str) -> None:
    """Other files are made beside `path`, and left there."""
    xlsxwriter = need("xlsxwriter", "excel", "writing a workbook")
    entries = geo.geometries(schema)[0]
    _refuse_columns(schema, entries)
    spool = f"{path}.arrows"
    _spool(schema, batches, spool)
    book = xlsxwriter.Workbook(
        path, {"constant_memory": True, "tmpdir": os.path.dirname(path), "use_zip64": True}
    )
    try:
        sheet = _Sheet(book, schema.names)
        with pa.OSFile(spool) as file:
            for batch in pa.ipc.open_stream(file):
                for start in range(0, len(batch), _SLICE_ROWS):
                    arrays = batch.slice(start, _SLICE_ROWS).columns
                    columns = [
                        _values(*each, entries.get(each[1].name)) for each in zip(arrays, schema, strict=True)
                    ]
                    for row in zip(*columns, strict=True):
                        sheet.append(row)
    finally:
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


def _refuse_columns(schema: pa.Schema, geometries: Iterable[str]) -> None:
    if len(schema) > _MAX_COLUMNS:
        raise InputError(f"a sheet holds {_MAX_COLUMNS:,} columns, but there are {len(schema):,}; write .csv")
    for field in schema:
        kind = plain_type(field.type)
        is_odd = is_bytes(kind) or kind.num_fields or types.is_interval(kind) or types.is_duration(kind)
        if is_odd and not (field.name in geometries or holds_uuids(field)):
            raise InputError(
                f"a workbook cannot hold the column {field.name!r}, of type {field.type}; "
                "leave it out of keep or carry, or write .parquet"
            )


def _spool(schema: pa.Schema, batches: Iterable[pa.RecordBatch], path: str) -> None:
    """A full sheet takes a minute to write, so the rows are counted first."""
    rows = 0
    with pa.ipc.new_stream(path, schema) as writer:
        for batch in batches:
            if (rows := rows + len(batch)) > MAX_ROWS:
                raise InputError(
                    f"a sheet holds {MAX_ROWS:,} rows under its header, but there are more; "
                    "write .csv or .parquet"
                )
            writer.write_batch(batch)


def _values(array: pa.Array, field: pa.Field, entry: dict[str, object] | None) -> list[object]:
    array = plain(array)
    if entry:
        import shapely

        shapes = shapely.from_wkb(wkb.from_column(wkb.described(field, entry), array, None).to_pylist())
        return list(shapely.to_wkt(shapes, rounding_precision=-1))
    if holds_uuids(field):
        return uuids_as_text(array).to_pylist()
    if types.is_temporal(array.type) and not _fit_a_sheet(array):
        return array.cast(pa.string()).to_pylist()
    return array.to_pylist()


def _fit_a_sheet(times: pa.Array) -> bool:
    """A sheet's times have no zone, and count milliseconds."""
    kind = times.type
    if types.is_timestamp(kind) and kind.tz:
        return False
    try:
        if not types.is_date(kind):
            times = times.cast(pa.timestamp("ms") if types.is_timestamp(kind) else pa.time32("ms"))
        return times.to_pylist() is not None
    except (OverflowError, ValueError):
        return False


class _Sheet:
    def __init__(self, book: Any, names: list[str]) -> None:
        self._sheet, self._names, self._row = book.add_worksheet(), names, 0
        self._formats = {kind: book.add_format({"num_format": form}) for kind, form in _FORMATS.items()}
        self._plain, self._all_digits = book.add_format(), book.add_format({"num_format": "0"})
        self._sheet.set_column(0, len(names) - 1, _COLUMN_WIDTH)
        self._sheet.freeze_panes(1, 0)
        self.append(names)

    def append(self, values: Iterable[object]) -> None:
        for column, value in enumerate(values):
            if isinstance(value, bool):
                self._sheet.write_boolean(self._row, column, value)
            elif isinstance(value, int | float | decimal.Decimal) and _is_kept_whole(value):
                self._sheet.write_number(
                    self._row, column, value, self._all_digits if isinstance(value, int) else None
                )
            elif type(value) in self._formats and _is_late_enough(value):
                self._sheet.write_datetime(self._row, column, value, self._formats[type(value)])
            elif value is not None and not (isinstance(value, float) and math.isnan(value)):
                self._write_text(column, str(value))
        self._row += 1

    def _write_text(self, column: int, text: str) -> None:
        if len(text) > _MAX_TEXT:
            raise InputError(
                f"a cell holds {_MAX_TEXT:,} characters, but one of the column {self._names[column]!r} has "
                f"{len(text):,}; write .csv, .parquet or .gpkg, or leave that column out"
            )
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would copy it as markup.
            self._sheet.write_rich_string(self._row, column, text[0], self._plain, text[1:])
        else:
            self._sheet.write_string(self._row, column, text)


def _is_kept_whole(number: int | float | decimal.Decimal) -> bool:
    if isinstance(number, decimal.Decimal):
        return len(number.normalize(decimal.Context(prec=100)).as_tuple().digits) <= _DIGITS
    return abs(number) < 10**_DIGITS if isinstance(number, int) else math.isfinite(number)


def _is_late_enough(moment: object) -> bool:
    return not isinstance(moment, datetime.date) or moment.toordinal() >= _FIRST_DAY.toordinal()
