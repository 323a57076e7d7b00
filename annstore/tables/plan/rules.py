"""The rules that find a table's coordinates. docs/tables.md lists them in the same order, with examples."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from annstore.errors import InputError
from annstore.tables.columns import systems
from annstore.tables.columns.axes import Axes, field_names
from annstore.tables.columns.layout import Column
from annstore.tables.columns.names import (
    AxisSet,
    are_plain_axes,
    axis_of,
    axis_sets,
    listing,
    loosely,
    whole_set,
)
from annstore.tables.plan.headers import MAX_GUESSED_AMONG, Header
from annstore.tables.plan.request import Purpose

_LABEL = re.compile(r"|(.*_)?id|index|unnamed:_0")
_WEIGHT = re.compile(r"w|weights?|population")


class Choice(NamedTuple):
    names: list[str]
    # Another reading is plausible, so the caller is warned.
    is_guess: bool = False


@dataclass
class Candidates:
    """A table's columns, as the rules see them. Each fact is worked out only if some rule asks for it."""

    header: Header
    purpose: Purpose
    given: Sequence[str] = ()  # in `coords`
    taken: Collection[str] = ()  # by other roles

    @cached_property
    def shared(self) -> set[str]:
        """The names by which the other table of a join may give its coordinates."""
        if self.purpose.partner is None:
            return set()
        other, given = self.purpose.partner
        return set(map(loosely, Header(other).split(given) or ([] if other.geometries else other.names)))

    @property
    def is_flat(self) -> bool:
        """Whether a point's height is no coordinate, whatever its column says."""
        index = self.purpose.axes
        if index is None:
            return bool(self.purpose.is_geographic)
        return index.is_geographic or (self.purpose.is_join and index.dim == 2)

    @cached_property
    def dim(self) -> int | None:
        """How many coordinates are needed. A geocentric index takes either two angles or three lengths."""
        if index := self.purpose.axes:
            return None if index.is_geocentric else index.dim
        return 2 if self.purpose.is_geographic else None

    @cached_property
    def index_names(self) -> list[str]:
        return self.purpose.layout.names("coords") if self.purpose.layout else []

    def describe(self, name: str) -> Column:
        column = self.header.describe(name, "coords")
        is_on_a_map = self.purpose.is_join and not self.purpose.axes and systems.of_column(column)
        if not (self.is_flat or is_on_a_map) or len(column.shape) != 1 or not (column.arrow or column.points):
            return column
        if column.width == 3 and (column.is_geometry or whole_set(field_names(column)[:2])):
            return column if Axes.of([column]).is_geocentric else column.without_last()
        is_spelt_by_row = column.points and column.arrow is not None  # so later rows may have a height
        return replace(column, extra=1) if is_spelt_by_row else column

    @cached_property
    def free(self) -> list[str]:
        table = self.header.table
        if len(table.names) > MAX_GUESSED_AMONG:
            raise self.header.refusal(
                f"it has {len(table.names):,} columns, too many to guess among; "
                "name the coordinates with coords (--coords)"
            )
        names = (name for name in table.names if self.header.count(name) == 1)
        return [name for name in names if name not in table.incidental and name not in self.taken]

    @cached_property
    def numeric(self) -> list[Column]:
        return [self.describe(name) for name in self.free if self.header.table.holds_numbers(name)]

    @cached_property
    def vectors(self) -> list[Column]:
        return [column for column in self.numeric if column.shape and self.dim in (None, column.width)]

    @cached_property
    def scalars(self) -> list[str]:
        return [column.name for column in self.numeric if not column.shape and not _is_label(column.name)]

    @cached_property
    def others(self) -> list[str]:
        return [name for name in self.free if name not in self.scalars and not _is_label(name)]

    @cached_property
    def is_like_an_array(self) -> bool:
        """A table of numbers alone keeps its order, unless it has names of axes that mean something here."""
        has_weights = any(_WEIGHT.fullmatch(loosely(name)) for name in self.scalars)
        if not self.scalars or self.vectors or self.others or has_weights:
            return False
        needs_names = are_plain_axes(self.named) or self.is_flat or self.dim not in (None, len(self.scalars))
        return not (self.named and needs_names)

    @cached_property
    def axis_sets(self) -> list[AxisSet]:
        """Among the columns that each hold one number."""
        named = [name for name in self.free if axis_of(name) and not _is_label(name)]
        return axis_sets(
            [
                name
                for name in named
                if self.header.table.holds_numbers(name) and not self.describe(name).shape
            ]
        )

    @cached_property
    def named(self) -> list[str]:
        return self.best_of(self.axis_sets)

    def best_of(self, sets: Sequence[AxisSet]) -> list[str]:
        """The one set of axes that ranks highest, or none if there is a tie."""
        index, purpose = self.purpose.axes, self.purpose
        wants_angles = (
            index.is_angles or self.dim is None if index else purpose.is_geographic or purpose.picks_by_name
        )
        has_earth = any(found.is_angles and not found.is_sky for found in sets)
        wants_sky = index.is_sky if index else bool(purpose.is_geographic) and not has_earth
        ranked: dict[tuple[bool, ...], list[list[str]]] = {}
        for found in sets:
            names = found.names[:2] if self.dim == 2 and found.is_angles else found.names
            is_shared = all(loosely(name) in self.shared for name in found.names[:2])
            if self.dim in (None, len(names)):
                rank = (is_shared, found.is_sky == wants_sky, found.is_bare, found.is_angles == wants_angles)
                ranked.setdefault(rank, []).append(names)
        best = ranked[max(ranked)] if ranked else []
        return best[0] if len(best) == 1 else []

    @cached_property
    def geometry(self) -> str | None:
        table = self.header.table
        declared = [name for name in table.geometries if self.header.count(name) == 1]
        return declared[0] if len(declared) == 1 else table.primary_geometry


def _is_label(name: str) -> bool:
    return bool(_LABEL.fullmatch(loosely(name)))


def the_callers_names(table: Candidates) -> Choice | None:
    return Choice(list(map(table.header.require, table.header.split(table.given)))) if table.given else None


def a_whole_frame(table: Candidates) -> Choice | None:
    return Choice(table.header.table.names) if table.purpose.is_whole_frame else None


def the_declared_geometry(table: Candidates) -> Choice | None:
    """It yields to the index's names, unless this is a join or the index's is just GeoPandas' default."""
    if table.geometry is None:
        return None
    by_name = the_indexs_names(table)
    is_on_a_map = table.purpose.is_join and systems.of_column(table.describe(table.geometry)) is not None
    return (
        Choice([table.geometry]) if by_name is None or by_name.names == ["geometry"] or is_on_a_map else None
    )


def the_indexs_names(table: Candidates) -> Choice | None:
    """Or plain names that mean the same, such as `x` and `y` for `lon` and `lat`."""
    index, names = table.purpose.axes, table.header.table.names
    if index is None:
        return None
    found = [
        there for name in table.index_names if (there := table.header.find(name, is_loose=True)) is not None
    ]
    if len(found) == len(table.index_names):
        return Choice(found)
    named = table.best_of(axis_sets(names)) if len(names) <= MAX_GUESSED_AMONG else []
    if are_plain_axes(named) and (index.numbers or len(table.index_names) == 1):
        return Choice(named, is_guess=named != sorted(named, key=names.index) and not index.numbers)
    return None


def the_only_vector(table: Candidates) -> Choice | None:
    if are_plain_axes(table.named) or len(table.vectors) != 1:
        return None
    return Choice([table.vectors[0].name], is_guess=bool(table.named))


def the_names_of_axes(table: Candidates) -> Choice | None:
    named, is_plain = table.named, are_plain_axes(table.named)
    if table.purpose.picks_by_name:
        if not named and not table.vectors:  # Their first rows may all be blank.
            named = table.best_of(axis_sets(table.free))
        letters = (name for name in table.free if len(name) == 1 and name not in named)  # such as `w` or `t`
        leaves_out_a_letter = any(map(table.header.table.holds_numbers, letters))
        return Choice(named, is_guess=not are_plain_axes(named) or leaves_out_a_letter) if named else None
    if not named or table.is_like_an_array:
        return None
    # Unmarked geometries beside `lon` and `lat` most likely repeat them.
    is_unrivalled = len(named) == len(table.scalars) and all(
        c.points and c.geo is None for c in table.vectors
    )
    if table.dim or table.purpose.axes or is_unrivalled:
        return Choice(named, is_guess=not (is_plain and is_unrivalled and named == table.scalars))
    return None


def all_the_numbers(table: Candidates) -> Choice | None:
    return Choice(table.scalars, is_guess=len(table.scalars) > 1) if table.is_like_an_array else None


Rule = Callable[[Candidates], Choice | None]
# What the caller said, then what the file declares, then names, then position. The first rule that fits
# decides.
RULES: Sequence[Rule] = (
    the_callers_names,
    a_whole_frame,
    the_declared_geometry,
    the_indexs_names,
    the_only_vector,
    the_names_of_axes,
    all_the_numbers,
)
_EXPLICIT = RULES[:4]


def choose(table: Candidates) -> Choice:
    for rule in RULES:
        if choice := rule(table):
            if rule in _EXPLICIT or not table.index_names or _fits_the_index(table, choice.names):
                return choice
            break
    raise _refusal(table)


def _fits_the_index(table: Candidates, names: Sequence[str]) -> bool:
    """Half a match with the index's names suggests a misspelling."""
    is_half_a_match = any(table.header.find(name, is_loose=True) for name in table.index_names)
    width = sum(table.describe(name).width for name in names)
    return table.dim in (None, width) and (not is_half_a_match or whole_set(names) is not None)


def _refusal(table: Candidates) -> InputError:
    header, index = table.header, table.purpose.axes
    if index:
        missing = next(name for name in table.index_names if header.find(name, is_loose=True) is None)
        return header.refusal(
            f"{header.why_missing(missing)}. Name the {index.dim} coordinates with coords (--coords)"
        )
    if not table.numeric:
        return header.refusal(f"no column holds coordinates; the columns are {listing(header.table.names)}")
    # An example is apt to be pasted, so it never picks a few of many columns that look alike.
    few_scalars = table.scalars if len(table.scalars) <= 2 else []
    example = table.named or [column.name for column in table.vectors[:1]] or few_scalars
    flag = f"as in --coords {','.join(example)!r}" if example else "--coords"
    cause = (
        f"name the coordinate columns with coords ({flag}); "
        f"those with numbers are {listing([column.name for column in table.numeric])}"
    )
    if table.others and not example:
        cause += f". If all of those are coordinates, just name {listing(table.others)} in keep (--keep)"
    return header.refusal(cause)


def passed_over(table: Candidates, chosen: Sequence[str]) -> list[str]:
    """Other columns that could as well have been the coordinates."""
    names, geometries = table.header.table.names, table.header.table.geometries
    if table.given or len(names) > MAX_GUESSED_AMONG:
        return []
    if chosen[0] in geometries:
        # The result of a join calls the site's geometry primary, only since it comes first.
        rivals = [table.geometry or "", f"query_{chosen[0]}", *table.index_names]
        return [name for name in rivals if name in geometries and name not in (chosen[0], *table.taken)][:1]
    if table.geometry:
        return [table.geometry]
    others = [name for name in names if name not in chosen and name not in table.taken]
    return next((found.names for found in axis_sets(others) if len(chosen) > 1), [])
