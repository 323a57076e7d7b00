"""The types of a text file's kept columns, where the option `types` names them or asks for inference."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.errors import InputError
from annstore.tables.columns.arrays import NO_VALUE
from annstore.tables.columns.arrow_types import from_numpy, is_text, to_mask, types
from annstore.tables.columns.conform import conform
from annstore.tables.readers.csv.numbers import NumberStyle

# Beside Arrow's own names.
_NAMES = {
    "int": "int64",
    "float": "float64",
    "text": "string",
    "date": "date32",
    "timestamp": "timestamp[us]",
}
_TIME = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?"
_TOO_MANY_DIGITS = r"[1-9]([.,]?\d){16}0*[1-9]"
# In the order of inference, with the text that each type holds unchanged. So a number has no leading zero or
# plus sign, and a float no more digits than float64 gives back.
_INFERRED = {
    pa.int64(): r"0|-?[1-9]\d{0,18}",
    pa.float64(): r"-?(0|[1-9]\d{0,14})([.,]\d+)?([eE][-+]\d{1,2})?",
    pa.bool_(): r"(?i:true|false)",
    pa.date32(): r"\d{4}-\d\d-\d\d",
    pa.timestamp("us"): _TIME,
    pa.timestamp("us", "UTC"): _TIME + r"(Z|[-+]\d\d(:?\d\d)?)",
}


def named(column: str, name: str) -> pa.DataType:
    try:
        return pa.type_for_alias(_NAMES.get(name.lower(), name))
    except ValueError:
        raise InputError(
            f"--types gives column {column!r} the unknown type {name!r:.60}; choose from string, int64, "
            "float64, bool, date and timestamp, or another of Arrow's names, such as int32"
        ) from None


def infer(name: str, cells: pa.Array, style: NumberStyle) -> pa.DataType:
    """The first type that holds each of these cells."""
    if pc.max(pc.binary_length(pc.utf8_trim_whitespace(cells))).as_py():
        for kind in _INFERRED:
            if not _misfits(cells, kind).any() and not convert(name, cells, kind, style)[1]:
                return kind
    return pa.string()


def _misfits(cells: pa.Array, kind: pa.DataType) -> np.ndarray:
    fits = to_mask(pc.match_substring_regex(cells, rf"^\s*({_INFERRED[kind]})?\s*$"))
    if types.is_floating(kind):
        fits = fits & ~to_mask(pc.match_substring_regex(cells, _TOO_MANY_DIGITS))
    return ~fits


def against_inference(name: str, cells: pa.Array, kind: pa.DataType) -> dict[int, str]:
    """The faults of the later cells that an inferred type would change."""
    return {
        row: f"{cells[row].as_py()!r:.60} does not fit {kind}, which the first rows suggest; "
        f"name the column's type, as in --types {name}:string"
        for row in ([] if is_text(kind) else np.flatnonzero(_misfits(cells, kind)).tolist())
    }


def convert(
    name: str, cells: pa.Array, kind: pa.DataType, style: NumberStyle
) -> tuple[pa.Array, dict[int, str]]:
    """Text as that type, with the faults of the cells that are not. An empty cell is null, except as text."""
    if is_text(kind):
        return cells.cast(kind), {}
    if not (types.is_integer(kind) or types.is_floating(kind)):
        return conform(pc.utf8_trim_whitespace(cells), kind)
    parsed = style.integers(name, cells) if types.is_integer(kind) else style.floats(name, cells)
    is_valid = np.ones(len(cells), bool)
    is_valid[list(parsed.faults)] = False
    numbers = from_numpy(parsed.values, is_valid if parsed.faults else None)
    array, faults = (numbers.cast(kind), {}) if types.is_floating(kind) else conform(numbers, kind)
    return array, faults | {row: cause for row, cause in parsed.faults.items() if cause != NO_VALUE}
