"""From a request to the columns read from each input, and the layout that holds them all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from annstore.errors import InputError
from annstore.tables.columns import arrays
from annstore.tables.columns.batch import ROLES
from annstore.tables.columns.layout import Column, Layout
from annstore.tables.columns.names import listing
from annstore.tables.readers.base import Input
from annstore.tables.roles import choose
from annstore.tables.roles.axes import Axes, Conversion, Say
from annstore.tables.roles.request import LIMITS, OTHER_COLUMNS, Request

_ORDER = (*ROLES, "ids", "keep", *LIMITS)
_ARRAY_NAMES = {
    "ids": "id",
    "coords": "point",
    "weights": "weight",
    "precisions": "precision",
    "covariances": "covariance",
    "offsets": "offset",
    "params": "params",
    "costs": "cost",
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
    # A join may keep any column, so numbers that are kept may still be coordinates.
    is_join: bool = False
    # The coordinates are whatever the names suggest, among any other numbers.
    by_names: bool = False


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
        named = dict(found)
        if request.wildcard:
            named.pop("keep", None)
        elif setting.is_join:
            named["keep"] = [pair for pair in found.get("keep", []) if not source.holds_numbers(pair[0])]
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
        choice = choose.infer(source, taken, setting.is_flat, by_names=setting.by_names)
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
