"""The types of a text file's kept columns, where the option `types` names them or asks for inference."""

from __future__ import annotations

import re
import shlex
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.errors import InputError
from annstore.tables.columns.arrays import NO_VALUE
from annstore.tables.columns.arrow_types import dtype_name, from_numpy, is_text, to_mask, types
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
# float64 holds any number with fewer.
_SIXTEEN_DIGITS = r"[1-9]([.,]?\d){15}"
# In the order of inference, with the text that each type holds unchanged. So a number has no leading zero or
# plus sign.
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
        if digits := re.fullmatch(r"decimal(?:128)?\((\d\d?), ?(\d\d?)\)", name):
            return pa.decimal128(int(digits[1]), int(digits[2]))
        if zoned := re.fullmatch(r"timestamp\[(\w+), ?tz=([\w/+-]+)\]", name):
            return pc.assume_timezone(pa.scalar(0, pa.timestamp(zoned[1])), zoned[2]).type  # checks the zone
        return pa.type_for_alias(_NAMES.get(name.lower(), name))
    except ValueError:
        raise InputError(
            f"--types gives column {column!r} the unknown type {name!r:.60}; choose from string, int64, "
            "float64, bool, date and timestamp, or another of Arrow's names, such as int32, "
            "decimal128(10,2) or timestamp[us,tz=UTC]"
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
        long = np.flatnonzero(fits & to_mask(pc.match_substring_regex(cells, _SIXTEEN_DIGITS)))
        fits = fits.copy()
        fits[long] = _survive_float64(cells.take(long))
    return ~fits


def _survive_float64(cells: pa.Array) -> np.ndarray:
    """Whether float64 gives each number back, when it is printed with as many digits."""
    spelt = pc.replace_substring(pc.utf8_trim_whitespace(cells), ",", ".")
    survive = to_mask(pc.equal(spelt.cast(pa.float64()).cast(pa.string()), spelt)).copy()
    for row in np.flatnonzero(~survive).tolist():  # These are not the shortest spelling.
        number = Decimal(spelt[row].as_py())
        digits = "".join(map(str, number.as_tuple().digits)).rstrip("0")
        survive[row] = Decimal(f"{float(number):.{len(digits) - 1}e}") == number
    return survive


def against_inference(name: str, cells: pa.Array, kind: pa.DataType) -> dict[int, str]:
    """The faults of the later cells that an inferred type would change."""
    return {
        row: f"{cells[row].as_py()!r:.60} does not fit {kind}, which the first rows suggest; "
        f"name the column's type, as in --types {shlex.quote(name)}:string"
        for row in ([] if is_text(kind) else np.flatnonzero(_misfits(cells, kind)).tolist())
    }


def convert(
    name: str, cells: pa.Array, kind: pa.DataType, style: NumberStyle
) -> tuple[pa.Array, dict[int, str]]:
    """Text as that type, with the faults of the cells that are not. An empty cell is null, except as text."""
    if is_text(kind):
        return cells.cast(kind), {}
    if not (types.is_integer(kind) or types.is_floating(kind)):
        array, faults = conform(pc.utf8_trim_whitespace(cells), kind)
        if types.is_date(kind) or types.is_timestamp(kind):
            advice = "; write it in ISO 8601, with an offset only if the type has a zone"
            faults = {row: cause + advice for row, cause in faults.items()}
        return array, faults
    parsed = style.integers(name, cells) if types.is_integer(kind) else style.floats(name, cells)
    is_valid = np.ones(len(cells), bool)
    is_valid[list(parsed.faults)] = False
    numbers = from_numpy(parsed.values, is_valid if parsed.faults else None)
    if types.is_floating(kind):
        array = numbers.cast(kind)
        overflows = np.isfinite(parsed.values) & (np.abs(parsed.values) > np.finfo(dtype_name(kind)).max)
        faults = dict.fromkeys(np.flatnonzero(overflows).tolist(), f"the number is too large for {kind}")
    else:
        array, faults = conform(numbers, kind)
    return array, faults | {row: cause for row, cause in parsed.faults.items() if cause != NO_VALUE}
