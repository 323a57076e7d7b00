"""Record batches as CSV, JSON lines, or a table for a terminal."""

from __future__ import annotations

import json
import math
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.tables.columns import geo, wkb
from annstore.tables.columns.arrow_types import (
    from_numpy,
    is_bytes,
    is_number,
    is_text,
    plain,
    plain_type,
    types,
)

# What starts a formula in a spreadsheet. A signed number starts none.
_FORMULA = r"^(\s*[=+\-@\x{ff1d}\x{ff0b}\x{ff0d}\x{ff20}]|[\t\r])"
_SIGNED_NUMBER = r"^\s*[-+](\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?\s*$"
# Control characters, and those that reverse the direction of text or break a line.
_CONTROLS = {
    code: f"\\u{code:04x}"
    for code in (*range(0x20), *range(0x7F, 0xA0), *range(0x2028, 0x202F), *range(0x2066, 0x206A))
}
_SLICE_ROWS = 8192


def _slices(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Text, and Python objects, take many times the memory of a batch."""
    for batch in batches:
        for start in range(0, len(batch), _SLICE_ROWS):
            yield batch.slice(start, _SLICE_ROWS)


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, bytes):
        return value.hex()
    return value if value is None or isinstance(value, str | int) else str(value)


def _json(value: Any) -> str:
    return json.dumps(_jsonable(value), ensure_ascii=False)


def _geometry(data: bytes) -> str:
    point = wkb.parse_point(data)
    return str(point) if isinstance(point, wkb.Point) else data.hex()


def _as_text(batch: pa.RecordBatch, position: int) -> pa.Array:
    """One column as strings. Floats keep every digit of their float64 value, and so read back the same."""
    array = plain(batch.column(position))
    kind = array.type
    if types.is_floating(kind):
        array = array.cast(pa.float64())
    if is_bytes(kind) or kind.num_fields or types.is_interval(kind):
        marked = geo.column_metadata(batch.schema, batch.schema.names[position]) is not None
        spell: Any = _json
        if is_bytes(kind):
            spell = _geometry if marked else bytes.hex
        elif types.is_struct(kind) and [field.name for field in kind] in (["x", "y"], ["x", "y", "z"]):
            spell = lambda point: _json(list(point.values()))  # noqa: E731
        array = pa.array(
            [None if value is None else spell(value) for value in array.to_pylist()], pa.string()
        )
    return array.cast(pa.large_string())


def _text(value: str) -> pa.Scalar:
    return pa.scalar(value, pa.large_string())


def _joined(pieces: Sequence[pa.Array | pa.Scalar], separator: str = "") -> pa.Array:
    return pc.binary_join_element_wise(*pieces, _text(separator), null_handling="replace")


def _lines(rows: pa.Array) -> bytes:
    whole = pa.LargeListArray.from_arrays(from_numpy(np.array([0, len(rows)], np.int64)), rows)
    return pc.binary_join(whole, _text("\n"))[0].as_buffer().to_pybytes() + b"\n"


def _without_formulas(cells: pa.Array) -> pa.Array:
    formula = pc.and_not(
        pc.match_substring_regex(cells, _FORMULA), pc.match_substring_regex(cells, _SIGNED_NUMBER)
    )
    return pc.if_else(formula, _joined([_text("'"), cells]), cells) if pc.any(formula).as_py() else cells


def _csv_field(cells: pa.Array, delimiter: str, raw_text: bool) -> pa.Array:
    cells = cells if raw_text else _without_formulas(cells)
    # A spreadsheet may split on semicolons or tabs, whatever our delimiter is, and find a formula after one.
    special = pc.match_substring_regex(cells, f'["\r\n\t;{delimiter}]|^ | $|^$')
    if pc.any(special).as_py():
        cells = pc.if_else(
            special, _joined([_text('"'), pc.replace_substring(cells, '"', '""'), _text('"')]), cells
        )
    return cells


def delimited(
    schema: pa.Schema, batches: Iterable[pa.RecordBatch], delimiter: str, raw_text: bool
) -> Iterator[bytes]:
    names = _csv_field(pa.array(schema.names, pa.large_string()), delimiter, raw_text)
    header = (delimiter.join(names.to_pylist()) + "\n").encode()
    numeric = [is_number(plain_type(kind)) for kind in schema.types]
    for batch in _slices(batches):
        columns = [_as_text(batch, position) for position in range(len(schema))]
        fields = [
            cells if bare else _csv_field(cells, delimiter, raw_text)
            for cells, bare in zip(columns, numeric, strict=True)
        ]
        # The header waits for the first rows, so that an early error leaves a pipe empty.
        yield header + _lines(_joined(fields, delimiter))
        header = b""
    yield header


def _as_json(batch: pa.RecordBatch, position: int) -> pa.Array:
    array = plain(batch.column(position))
    kind = array.type
    if kind.num_fields:
        return pa.array([_json(value) for value in array.to_pylist()], pa.large_string())
    cells = _as_text(batch, position)
    if types.is_floating(kind):
        # JSON has no NaN, and a reader that sees "1" would take the column for integers.
        cells = pc.if_else(pc.match_substring_regex(cells, r"^-?\d+$"), _joined([cells, _text(".0")]), cells)
        cells = pc.if_else(pc.is_finite(array.cast(pa.float64())), cells, _text("null"))
    elif not (is_number(kind) or types.is_boolean(kind)):
        if is_text(kind) and pc.any(pc.match_substring_regex(cells, r'["\\\x00-\x1f]')).as_py():
            return pa.array([_json(value) for value in cells.to_pylist()], pa.large_string())
        cells = pc.if_else(cells.is_valid(), _joined([_text('"'), cells, _text('"')]), cells)
    return cells.fill_null("null")


def json_lines(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[bytes]:
    keys = [
        _text(f"{', ' if position else '{'}{_json(name)}: ") for position, name in enumerate(schema.names)
    ]
    for batch in _slices(batches):
        pieces = [piece for position, key in enumerate(keys) for piece in (key, _as_json(batch, position))]
        yield _lines(_joined([*pieces, _text("}")]))


def harmless(data: bytes) -> bytes:
    """CSV or JSON for a terminal: every control character but tab and newline is spelt out."""
    return data.decode().translate(_CONTROLS | {9: "\t", 10: "\n"}).encode()


def _shown_width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _shown(batch: pa.RecordBatch, position: int) -> list[str]:
    if types.is_floating(batch.schema[position].type):
        return ["" if value is None else f"{value:.10g}" for value in batch.column(position).to_pylist()]
    return [(cell or "").translate(_CONTROLS) for cell in _as_text(batch, position).to_pylist()]


def aligned(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[bytes]:
    """Columns as wide as the rows so far need, numbers to the right."""
    right = [is_number(plain_type(kind)) for kind in schema.types]
    widths = [0] * len(schema)

    def render(rows: list[Sequence[str]]) -> bytes:
        for position, cells in enumerate(zip(*rows, strict=True)):
            widths[position] = max(widths[position], *map(_shown_width, cells))
        lines = []
        for row in rows:
            gaps = [" " * (width - _shown_width(cell)) for cell, width in zip(row, widths, strict=True)]
            padded = (
                gap + cell if flush else cell + gap for cell, gap, flush in zip(row, gaps, right, strict=True)
            )
            lines.append("  ".join(padded).rstrip() + "\n")
        return "".join(lines).encode()

    header: list[Sequence[str]] = [[name.translate(_CONTROLS) for name in schema.names]]
    for batch in _slices(batches):
        yield render(
            [*header, *zip(*(_shown(batch, position) for position in range(len(schema))), strict=True)]
        )
        header = []
    yield render(header)
