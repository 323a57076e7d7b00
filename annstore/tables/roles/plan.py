"""From a call's arguments to the columns read from each input, and the layout that holds them all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from annstore.errors import InputError
from annstore.tables.columns import arrays
from annstore.tables.columns.batch import ROLES
from annstore.tables.columns.layout import Column, Layout
from annstore.tables.readers.base import Input
from annstore.tables.roles import choose

_ORDER = (*ROLES, "ids", "keep")
_ARRAY_NAMES = {
    "ids": "id",
    "coords": "point",
    "weights": "weight",
    "precisions": "precision",
    "covariances": "covariance",
    "offsets": "offset",
    "params": "params",
}


@dataclass(frozen=True)
class Pick:
    """A column to read, as its input describes it, and the name that the caller knows it by."""

    column: Column
    name: str


@dataclass
class Request:
    """The arguments by role: column names, or arrays."""

    names: dict[str, list[str]]
    arrays: dict[str, np.ndarray]

    @classmethod
    def parse(cls, arguments: Mapping[str, Any]) -> Request:
        request = cls({}, {})
        for role, value in arguments.items():
            if value is None:
                continue
            if (names := _as_names(value, role)) is not None:
                request.names[role] = list(dict.fromkeys(names)) if role == "keep" else names
            elif role not in ("coords", "keep"):
                request.arrays[role] = _per_site(value, role)
            elif role == "coords" or not hasattr(value, "__len__") or len(value):
                raise InputError(f"{role} must be a column name or a list of them, not {value!r:.60}")
        return request


def _as_names(value: Any, role: str) -> list[str] | None:
    """None for an array of values. Where there can be no such array, pandas' integer labels are names."""
    if isinstance(value, str):
        return [value]
    if isinstance(value, set | frozenset) and role == "keep":
        value = sorted(value, key=str)
    if not isinstance(value, list | tuple) and getattr(value, "ndim", None) != 1:
        return None
    label = str | int | np.integer if role in ("coords", "keep") else str
    return [str(name) for name in value] if len(value) and all(isinstance(v, label) for v in value) else None


def _per_site(value: Any, role: str) -> np.ndarray:
    array = arrays.as_array(value, role)
    if role in ("ids", "weights") and (array.ndim == 0 or array.shape[1:] not in ((), (1,))):
        raise InputError(f"{role} must have shape (n,), one for each site, not {array.shape}")
    square = array.ndim == 3 and array.shape[1] == array.shape[2] and role in ("precisions", "covariances")
    if array.ndim not in (1, 2) and not square:
        raise InputError(f"{role} must have one row or square matrix for each site, not shape {array.shape}")
    return array


def pick_columns(source: Input, request: Request, like: Layout | None, queries: bool) -> list[Pick]:
    """The columns of one input, in the order of their roles."""
    found = {
        role: [(choose.require(source, name), name) for name in _split(source, names)]
        for role, names in request.names.items()
    }
    if like is not None and not queries:
        given = {*found, *request.arrays, "coords"}
        if given & {"precisions", "covariances"}:
            given |= {"precisions", "covariances"}
        for role in set(_ORDER) - given:
            names = [column.name for column in like.of(role) if not column.generated]
            pairs = [
                (there, name) for name in names if (there := choose.find(source, name, True)) is not None
            ]
            if pairs and (role == "keep" or len(pairs) == len(names)):
                found[role] = pairs
    if "coords" not in found:
        found["coords"] = [(name, name) for name in _default_coordinates(source, found, like)]
    picks: list[Pick] = []
    for role in _ORDER:
        for there, name in found.get(role, []):
            twin = next((pick.column for pick in picks if pick.column.name == there), None)
            if role != "keep":
                picks.append(Pick(numeric(source, there, role, like), name))
            elif twin is None or twin.role != "ids" or name != "id":  # Results have an `id` already.
                picks.append(
                    Pick(
                        replace(twin, role=role, verbatim=False) if twin else source.describe(there, role),
                        name,
                    )
                )
    return picks


def _split(source: Input, names: list[str]) -> list[str]:
    """Read "lon,lat" as the command line does, unless a column has that very name."""
    if len(names) == 1 and "," in names[0] and choose.find(source, names[0]) is None:
        return [name.strip() for name in names[0].split(",")]
    return names


def _default_coordinates(
    source: Input, found: Mapping[str, list[tuple[str, str]]], like: Layout | None
) -> list[str]:
    taken = {there for pairs in found.values() for there, _ in pairs}
    if like is not None:
        return choose.coordinates_like(source, like, taken - {there for there, _ in found.get("keep", [])})
    return choose.infer(source, taken)


def numeric(source: Input, name: str, role: str, like: Layout | None) -> Column:
    column = source.describe(name, role)
    if (encoding := (column.geo or {}).get("encoding", "point")) not in ("point", "WKB"):
        raise InputError(
            source.complain(f"column {name!r} holds {encoding}s, not points; use their centroids")
        )
    if column.dtype is None or (column.shape and role == "ids"):
        from annstore.tables.columns.arrow_types import field_of

        need = "integers; to store it beside the row numbers, use keep" if role == "ids" else "numbers"
        raise InputError(
            source.complain(f"column {name!r} holds {field_of(column).type}, but {role} must be {need}")
        )
    if column.width == 0:
        if like is None or len(column.shape) > 1 or not like.width(role):
            raise InputError(
                source.complain(f"column {name!r} starts with no values, so its width is unknown")
            )
        return replace(column, shape=(like.width(role),))
    return column


def first_layout(picks: Sequence[Pick], names: Sequence[str], given: Mapping[str, np.ndarray]) -> Layout:
    """The layout of one input, whose columns are `names`, and of the arrays given beside it."""
    # A column that is asked for under two spellings is still one column.
    called = {pick.column.name: pick.name for pick in reversed(picks)}
    entries = [replace(pick.column, name=called[pick.column.name]) for pick in picks]
    order = [called[name] for name in dict.fromkeys(names) if name in called]
    for role, name in _ARRAY_NAMES.items():
        generated = role == "ids" and role not in given and not any(c.role == "ids" for c in entries)
        if role in given or generated:
            while name in order:
                name += "_"
            column = (
                Column(name, role, "int64", generated=True)
                if generated
                else arrays.describe(given[role], name, role)
            )
            entries.append(column)
            order.insert(0 if role == "ids" else len(order), name)
    return Layout(tuple(sorted(entries, key=lambda column: _ORDER.index(column.role))), tuple(order))


def widen(
    layout: Layout, source: Input | None, picks: Sequence[Pick], given: Mapping[str, np.ndarray]
) -> Layout:
    """A layout that still restores its own rows, and takes those of another input too."""
    entries: list[Column] = []
    for role in (*ROLES, "ids"):
        ours, theirs = layout.of(role), [pick.column for pick in picks if pick.column.role == role]
        if role in given:
            theirs = [arrays.describe(given[role], role, role)]
        if role == "ids" and not theirs:
            theirs = [Column(role, role, "int64")]
        if ours and theirs and len(given.get(role, [0])):
            check_width(layout, role, sum(column.width for column in theirs), source)
            ours = _widen_role(ours, theirs, given.get(role))
        entries += ours
    twins = {column.name: column for column in reversed(entries)}
    kept = {pick.name: pick.column for pick in picks if pick.column.role == "keep"}
    for column in layout.of("keep"):
        if column.name in twins:
            entries.append(replace(twins[column.name], role="keep", verbatim=False))
        else:
            from annstore.tables.stored.conform import widen_kept

            entries.append(widen_kept(column, kept.get(column.name)))
    if source is not None:
        check_crs(layout, picks[0].column, source)
    return Layout(tuple(map(_without_extent, entries)), layout.order)


def check_width(layout: Layout, role: str, width: int, source: Input | None) -> None:
    if width != (expected := layout.width(role)):
        cause = (
            f"these points are {width}-D, but the index's are {expected}-D"
            if role == "coords"
            else f"{role} has {width} numbers a row, but the index's have {expected}"
        )
        raise InputError(source.complain(cause) if source else cause)


def _widen_role(ours: list[Column], theirs: list[Column], array: np.ndarray | None) -> list[Column]:
    if [column.shape for column in ours] == [column.shape for column in theirs]:
        needs = [[column.dtype] for column in theirs]
    else:
        # Decimals are restored only from a column of their own shape.
        needs = [["float64" if "decimal" in str(column.dtype) else column.dtype for column in theirs]] * len(
            ours
        )
    wide, start = [], 0
    for column, dtypes in zip(ours, needs, strict=True):
        values = (
            array
            if array is None or len(ours) == 1
            else array.reshape(len(array), -1)[:, start:][:, : column.width]
        )
        start += column.width
        if values is None or (dtypes != [column.dtype] and not arrays.fits(values, column.dtype)):
            for dtype in dtypes:
                column = column.holding(str(dtype))
        wide.append(column)
    return wide


def _without_extent(column: Column) -> Column:
    """A geometry's bounding box no longer holds once rows are added."""
    if column.geo is None:
        return column
    geo = {key: value for key, value in column.geo.items() if key != "bbox"}
    return replace(column, geo=geo | {"geometry_types": []} if column.role == "keep" else geo)


def check_crs(layout: Layout, column: Column, source: Input) -> None:
    ours, theirs = _crs(layout.of("coords")[0]), _crs(column)
    if ours and theirs and ours != theirs:
        raise InputError(
            source.complain(
                f"column {column.name!r} is in {theirs}, but the index is in {ours}; reproject it"
            )
        )


def _crs(column: Column) -> str | None:
    """The code of a geometry's reference system, if it has one. GeoParquet always puts longitude first."""
    if column.geo is None:
        return None
    crs = column.geo.get("crs", {"id": {"authority": "OGC", "code": "CRS84"}})
    try:
        return "{authority}:{code}".format(**crs["id"]).replace("OGC:CRS84", "EPSG:4326")
    except (KeyError, TypeError):
        return None
