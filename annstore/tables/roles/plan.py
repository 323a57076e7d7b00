"""From a call's arguments to the columns read from each input, and the layout that holds them all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from annstore.errors import InputError
from annstore.tables.columns import arrays, quantities
from annstore.tables.columns.batch import ROLES
from annstore.tables.columns.layout import Column, Layout
from annstore.tables.columns.names import listing
from annstore.tables.readers.base import Input
from annstore.tables.roles import choose
from annstore.tables.roles.axes import Axes, Conversion, Say

LIMITS = ("groups", "skip")
_ORDER = (*ROLES, "ids", "keep", *LIMITS)
OTHER_COLUMNS = "*"
# For `keep`: those that have another role too.
EVERY_COLUMN = object()
_ARRAY_NAMES = {
    "ids": "id",
    "coords": "point",
    "weights": "weight",
    "precisions": "precision",
    "covariances": "covariance",
    "offsets": "offset",
    "params": "params",
    "groups": "group",
}


@dataclass(frozen=True)
class Pick:
    """A column to read, as its input describes it, and the name that the caller knows it by."""

    column: Column
    name: str


@dataclass(frozen=True)
class Plan:
    """What to read from one input, and by role how to bring its numbers to the index's."""

    source: Input
    picks: list[Pick]
    conversions: dict[str, Conversion] = field(default_factory=dict)

    def columns(self, role: str) -> list[Column]:
        return [pick.column for pick in self.picks if pick.column.role == role]


@dataclass(frozen=True)
class Setting:
    """What the rows are for."""

    # The index's columns and axes, unless these rows are its first.
    like: Layout | None
    axes: Axes | None
    geographic: bool
    queries: bool
    say: Say
    # A point's height is no coordinate.
    is_flat: bool = False
    # The coordinates are whatever the names suggest, among any other columns.
    is_join: bool = False


@dataclass
class Request:
    """The arguments by role: column names, or arrays."""

    names: dict[str, list[str]]
    arrays: dict[str, np.ndarray]
    units: dict[str, str | None] = field(default_factory=dict)
    # OTHER_COLUMNS or EVERY_COLUMN, until the names that it stands for are known.
    wildcard: object = None

    def find_kept(self, source: Input, name: str) -> str | None:
        """A wildcard's names are the tables' own, so they are matched exactly."""
        return None if self.wildcard and name not in source.names else choose.find(source, name, loose=True)

    @classmethod
    def parse(cls, arguments: Mapping[str, Any], queries: bool) -> Request:
        request = cls({}, {})
        for role, value in arguments.items():
            if value is None:
                continue
            names = _as_names(value, role)
            if role == "keep" and is_wildcard(value):
                request.wildcard = OTHER_COLUMNS if names else value
            elif names is not None:
                request.names[role] = list(dict.fromkeys(names)) if role == "keep" else names
            elif role in LIMITS:
                request.arrays[role] = _labels(value) if role == "groups" else _skipped(value)
            elif role not in ("coords", "keep"):
                request.arrays[role] = _per_site(value, role)
                request.units[role] = quantities.unit_of(value)
            elif role == "coords" or not hasattr(value, "__len__") or len(value):
                called = argument_of(role, queries)
                raise InputError(f"{called} must be a column name or a list of them, not {value!r:.60}")
        return request


def is_wildcard(keep: Any) -> bool:
    return keep is EVERY_COLUMN or _as_names(keep, "keep") == [OTHER_COLUMNS]


def argument_of(role: str, queries: bool) -> str:
    return "carry" if queries and role == "keep" else role


def _as_names(value: Any, role: str) -> list[str] | None:
    """None for an array of values. Where there can be no such array, pandas' integer labels are names."""
    if isinstance(value, str):
        return [value]
    if role in LIMITS:
        return None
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


def _labels(value: Any) -> Any:
    from annstore.tables.columns import labels

    return labels.as_column(value)


def _skipped(value: Any) -> np.ndarray:
    array = arrays.as_array(value, "skip", are_ids=True)
    if array.ndim == 0 or array.shape[1:] not in ((), (1,)):
        raise InputError(
            f"skip must be a column name, or have one id for each query, not the shape {array.shape}"
        )
    return array


def describe_given(array: Any, name: str, role: str) -> Column:
    if role != "groups":
        return arrays.describe(array, name, role)
    from annstore.tables.columns.arrow_types import field_for

    return Column(name, role, None, arrow=field_for(name, array))


def wildcard_names(sources: Sequence[Input], picks: Sequence[Pick], wildcard: object) -> list[str]:
    """The columns that it stands for. `picks` are those of the first source that have a role."""
    if wildcard is OTHER_COLUMNS and OTHER_COLUMNS in sources[0].names:
        return [OTHER_COLUMNS]
    # A delimiter at the end of a header makes a column that has no name and nothing in it.
    names = dict.fromkeys(name for one in sources for name in one.names if name and name not in one.unlisted)
    taken = {pick.column.name for pick in picks if wildcard is OTHER_COLUMNS}
    return [name for name in names if name not in taken]


def pick_columns(source: Input, request: Request, setting: Setting) -> list[Pick]:
    """The columns of one input, in the order of their roles."""
    like, found = setting.like, {}
    for role, names in request.names.items():
        # Some parts may lack a kept column.
        lookup = request.find_kept if role == "keep" else choose.require
        found[role] = [
            (there, name) for name in split(source, names) if (there := lookup(source, name)) is not None
        ]
    if like is not None and not setting.queries:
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
        named = {
            role: pairs
            for role, pairs in found.items()
            if role != "keep" or not (request.wildcard or setting.is_join)
        }
        guessed = _default_coordinates(source, named, setting)
        found["coords"] = [(name, name) for name in guessed]
    picks: list[Pick] = []
    for role in _ORDER:
        for there, name in found.get(role, []):
            twin = next((pick.column for pick in picks if pick.column.name == there), None)
            if role == "groups":
                picks.append(Pick(replace(source.describe(there, "keep"), role=role), name))
            elif role == "skip":
                picks.append(Pick(replace(numeric(source, there, "ids", None), role=role), name))
            elif role != "keep":
                picks.append(Pick(numeric(source, there, role, like, setting.is_flat), name))
            elif twin is None or twin.role != "ids" or name != "id":  # Results have an `id` already.
                picks.append(
                    Pick(
                        replace(twin, role=role, verbatim=False) if twin else source.describe(there, role),
                        name,
                    )
                )
    return picks


def split(source: Input, names: list[str]) -> list[str]:
    """Read "lon,lat" as the command line does, unless a column has that very name."""
    if len(names) == 1 and "," in names[0] and choose.find(source, names[0]) is None:
        return [name.strip() for name in names[0].split(",")]
    return names


def _default_coordinates(
    source: Input, found: Mapping[str, list[tuple[str, str]]], setting: Setting
) -> list[str]:
    taken = {there for pairs in found.values() for there, _ in pairs}
    if setting.like and setting.axes:
        own = [column.name for column in setting.like.of("coords")]
        kept = {there for there, _ in found.get("keep", [])}
        choice = choose.coordinates_like(source, own, setting.axes, taken - kept, setting.is_flat)
    else:
        choice = choose.infer(source, taken, setting.is_flat, by_names=setting.is_join)
    if choice.is_guess:
        setting.say(
            f"the coordinates are guessed to be {listing(choice.names)}; coords (--coords) names them"
        )
    return choice.names


def numeric(source: Input, name: str, role: str, like: Layout | None, is_flat: bool = False) -> Column:
    is_point = role == "coords"
    column = choose.describe_points(source, name, is_flat) if is_point else source.describe(name, role)
    if (encoding := (column.geo or {}).get("encoding", "point")) not in ("point", "WKB", "WKT"):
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


def first_layout(picks: Sequence[Pick], names: Sequence[str], request: Request) -> Layout:
    """The layout of one input, whose columns are `names`, and of the arrays given beside it."""
    given = request.arrays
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
                else replace(describe_given(given[role], name, role), unit=request.units.get(role))
            )
            entries.append(column)
            order.insert(0 if role == "ids" else len(order), name)
    return Layout(tuple(sorted(entries, key=lambda column: _ORDER.index(column.role))), tuple(order))
