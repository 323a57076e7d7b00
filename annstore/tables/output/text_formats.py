"""Record batches as CSV, JSON lines, or a table for a terminal.

Fields are joined with Arrow's kernels. Its CSV writer would quote all text, and the `csv` and `json` modules,
which take a row at a time, are several times slower.
"""

from __future__ import annotations

import json
import math
import unicodedata
import uuid
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.notes import warn
from annstore.tables.columns import geo, points
from annstore.tables.columns.arrow_types import (
    from_numpy,
    from_texts,
    is_bytes,
    is_number,
    is_text,
    plain,
    plain_type,
    types,
)
from annstore.tables.columns.keys import IS_UUID_KEY

# What starts a formula in a spreadsheet. A signed number starts none.
_FORMULA = r"^(\s*[=+\-@\x{ff1d}\x{ff0b}\x{ff0d}\x{ff20}]|[\t\r])"
_SIGNED_NUMBER = r"^\s*[-+](\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?\s*$"
# Control characters, and those that reverse the direction of text or break a line.
_CONTROLS = {
    code: f"\\u{code:04x}"
    for code in (*range(0x20), *range(0x7F, 0xA0), *range(0x2028, 0x202F), *range(0x2066, 0x206A))
}
_SLICE_ROWS = 8192


def _jsonable(value: object) -> object:
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, bytes):
        return value.hex()
    return value if value is None or isinstance(value, str | int) else str(value)


def _json(value: object) -> str:
    return json.dumps(_jsonable(value), ensure_ascii=False)


def holds_uuids(field: pa.Field) -> bool:
    return field.type == pa.uuid() or IS_UUID_KEY in (field.metadata or {})


def uuids_as_text(values: pa.Array) -> pa.Array:
    return pa.array([key and str(uuid.UUID(bytes=key)) for key in values.to_pylist()], pa.string())


def _columns(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[list[pa.Array]]:
    """Plain columns, a few rows at a time, since text takes many times their memory. Geometries are text."""
    geometries, _ = geo.geometries(schema)
    uuids = [position for position, field in enumerate(schema) if IS_UUID_KEY in (field.metadata or {})]
    for batch in batches:
        for start in range(0, len(batch), _SLICE_ROWS):
            columns = list(map(plain, batch.slice(start, _SLICE_ROWS).columns))
            for position, name in enumerate(schema.names):
                if name in geometries and is_bytes(columns[position].type):
                    columns[position] = pa.array(
                        points.wkb_as_text(columns[position].to_pylist()), pa.string()
                    )
            for position in uuids:
                columns[position] = uuids_as_text(columns[position])
            yield columns


def _spelt(value: object) -> str:
    if isinstance(value, dict) and list(value) in (["x", "y"], ["x", "y", "z"]):
        return _json(list(value.values()))
    return value.hex() if isinstance(value, bytes) else _json(value)


def _as_text(array: pa.Array) -> pa.Array:
    """Floats keep every digit of their float64 value, and so read back the same."""
    kind = array.type
    if types.is_floating(kind):
        array = array.cast(pa.float64())
    if is_bytes(kind) or kind.num_fields or types.is_interval(kind):
        array = pa.array(
            [None if value is None else _spelt(value) for value in array.to_pylist()], pa.string()
        )
    return array.cast(pa.large_string())


def _text(value: str) -> pa.Scalar:
    return from_texts([value])[0]


def _joined(parts: Sequence[pa.Array | pa.Scalar], separator: str = "") -> pa.Array:
    return pc.binary_join_element_wise(*parts, _text(separator), null_handling="replace")


def _lines(rows: pa.Array) -> bytes:
    whole = pa.LargeListArray.from_arrays(from_numpy(np.array([0, len(rows)], np.int64)), rows)
    return pc.binary_join(whole, _text("\n"))[0].as_buffer().to_pybytes() + b"\n"


def _csv_field(cells: pa.Array, delimiter: str, guarded: list[str] | None) -> pa.Array:
    """With `guarded`, a formula gets a leading quote, and the first one is put in that list."""
    if guarded is not None:
        is_formula = pc.and_not(
            pc.match_substring_regex(cells, _FORMULA), pc.match_substring_regex(cells, _SIGNED_NUMBER)
        )
        if pc.any(is_formula).as_py():
            guarded[:] = guarded or [cells.filter(is_formula)[0].as_py()]
            cells = pc.if_else(is_formula, _joined([_text("'"), cells]), cells)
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
    guarded: list[str] | None = None if raw_text else []
    names = _csv_field(from_texts(schema.names), delimiter, guarded)
    header = (delimiter.join(names.to_pylist()) + "\n").encode()
    for columns in _columns(schema, batches):
        fields = [
            _as_text(array) if is_number(array.type) else _csv_field(_as_text(array), delimiter, guarded)
            for array in columns
        ]
        # The header waits for the first rows, so that an early error leaves a pipe empty.
        yield header + _lines(_joined(fields, delimiter))
        header = b""
    yield header
    if guarded:
        warn(
            f"text that a spreadsheet would run as a formula, such as {guarded[0]!r:.40}, "
            "was given a leading '; --raw-text writes it unchanged"
        )


def _as_json(array: pa.Array) -> pa.Array:
    kind = array.type
    if kind.num_fields:
        return pa.array([_json(value) for value in array.to_pylist()], pa.large_string())
    cells = _as_text(array)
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
    keys = [_text(f"{_json(name)}: ") for name in schema.names]
    for columns in _columns(schema, batches):
        members = [_joined([key, _as_json(array)]) for key, array in zip(keys, columns, strict=True)]
        yield _lines(_joined([_text("{"), _joined(members, ", "), _text("}")]))


def harmless(data: bytes) -> bytes:
    """CSV or JSON for a terminal: every control character but tab and newline is spelt out."""
    return data.decode().translate(_CONTROLS | {9: "\t", 10: "\n"}).encode()


def _shown_width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _shown(array: pa.Array) -> list[str]:
    if types.is_floating(array.type):
        return ["" if value is None else f"{value:.10g}" for value in array.to_pylist()]
    return [(cell or "").translate(_CONTROLS) for cell in _as_text(array).to_pylist()]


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
    for columns in _columns(schema, batches):
        yield render([*header, *zip(*map(_shown, columns), strict=True)])
        header = []
    yield render(header)
