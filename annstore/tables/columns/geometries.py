"""Well-known binary (WKB) and text (WKT), and PostGIS's extended forms of both."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa

from annstore.bindings import engine
from annstore.distances.paths import Paths
from annstore.tables.columns.arrow_types import is_text

# Collections that are nested deeply enough overflow the stack of GEOS. No value of this length can be.
SHORT = 1 << 16
# What PostGIS puts before text: an SRID, or a mark that the rest is hexadecimal WKB.
_PREFIX = re.compile(r"\s*(?:SRID=(-?\d{1,9});\s*|\\x|0x)?", re.I)
_TOO_DEEP = f"its collections are nested more than {engine.MAX_NESTING} deep; flatten them"
Value = bytes | str | None


def parse(values: Sequence[Value]) -> np.ndarray:
    """shapely's geometries, with None for each value that is not one. Each is short, or known to be sound."""
    import shapely

    binary, text, srids = np.full(len(values), None), np.full(len(values), None), {}
    for row, value in enumerate(values):
        if isinstance(value, str):
            value, srid = _without_prefix(value)
            if srid is not None:
                srids[row] = srid
        if value:
            (binary if isinstance(value, bytes) else text)[row] = value
    shapes = _leniently(shapely.from_wkb, binary)
    shapes = np.where(shapely.is_geometry(shapes), shapes, _leniently(shapely.from_wkt, text))
    shapes[list(srids)] = shapely.set_srid(shapes[list(srids)], np.array(list(srids.values()), np.intc))
    return shapes


def _without_prefix(text: str) -> tuple[bytes | str, int | None]:
    """The WKT or the WKB, and any SRID."""
    prefix = _PREFIX.match(text)
    assert prefix
    rest, srid = text[prefix.end() :].strip(), int(prefix[1]) if prefix[1] else None
    with suppress(ValueError):
        return bytes.fromhex(rest) if rest.startswith("0") else rest, srid
    return rest, srid


def _leniently(parse: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
    try:
        with np.errstate(invalid="ignore"):
            return parse(values, on_invalid="ignore")
    except NotImplementedError:  # One curve makes shapely refuse the whole array.
        if len(values) == 1:
            return np.array([None])
        return np.concatenate([_leniently(parse, half) for half in np.array_split(values, 2)])


def paths_of(array: pa.Array, srid: int | None) -> tuple[Paths, dict[int, str]]:
    """Of bytes or of text, with the fault of each value that is malformed. A blank one has no path."""
    wkb, faults = _text_as_wkb(array.to_pylist()) if is_text(array.type) else (array, {})
    wkb = wkb.cast(pa.large_binary())
    wkb = wkb.fill_null(b"") if wkb.null_count else wkb
    _, offsets, data = wkb.buffers()
    starts = np.frombuffer(offsets, np.int64, len(wkb) + 1, 8 * wkb.offset)
    content = np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]]
    arrays, of_bytes = engine.read_wkb(content, starts - starts[0], srid or 0)
    return Paths(*arrays), dict(of_bytes) | faults


def _text_as_wkb(values: list[str | None]) -> tuple[pa.Array, dict[int, str]]:
    import shapely

    bare = [_without_prefix(value or "")[0] for value in values]
    faults = {
        row: _TOO_DEEP for row, value in enumerate(bare) if isinstance(value, str) and _is_too_deep(value)
    }
    rows = [row for row, value in enumerate(bare) if isinstance(value, str) and value and row not in faults]
    wkb = [value if isinstance(value, bytes) else None for value in bare]
    for row, value in zip(
        rows, shapely.to_wkb(parse([values[row] for row in rows]), include_srid=True), strict=True
    ):
        wkb[row] = value
        if value is None:
            faults[row] = f"{values[row]!r:.60} is not a geometry: {_why_not_wkt(bare[row])}"
    return pa.array(wkb, pa.large_binary()), faults


def _is_too_deep(wkt: str) -> bool:
    """It must be known before GEOS is given the text. A polygon's rings are two more levels of brackets."""
    most = engine.MAX_NESTING + 2
    if wkt.count("(") <= most:
        return False
    marks = np.frombuffer(re.sub(r"[^()]+", "", wkt).encode(), np.uint8)
    return bool(np.cumsum(np.where(marks == ord("("), 1, -1)).max() > most)


def _why_not_wkt(text: Value) -> str:
    import shapely

    try:
        with np.errstate(invalid="ignore"):
            shapely.from_wkt(text)
    except (shapely.errors.ShapelyError, NotImplementedError, ValueError) as error:
        return " ".join(str(error).rpartition("Exception:")[2].split())[:120]
    return "it cannot be read"
