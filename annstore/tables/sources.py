"""Any table or array of sites or queries, opened as a source of batches."""

from __future__ import annotations

import operator
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from annstore.errors import InputError
from annstore.notes import note
from annstore.tables.assembly import Target
from annstore.tables.columns import arrays, quantities
from annstore.tables.columns.batch import ROLES
from annstore.tables.columns.layout import Layout
from annstore.tables.parts import LazyPart, Part, Stretch
from annstore.tables.readers.base import EmptyFileError, Hints, Input
from annstore.tables.readers.csv_options import CsvOptions
from annstore.tables.readers.detect import open_inputs
from annstore.tables.readers.ndarray import ArrayInput
from annstore.tables.roles import choose, plan
from annstore.tables.roles.axes import Axes
from annstore.tables.roles.match import plan_inputs
from annstore.tables.roles.plan import Pick, Plan, Setting
from annstore.tables.roles.request import EVERY_COLUMN, Request, argument_of, is_wildcard
from annstore.tables.roles.widen import check_width

__all__ = ["EVERY_COLUMN", "FileOptions", "Opened", "Part", "Source", "open_source", "read_ids"]

_ROW_BYTES = 64  # in a text file, as a rule


class Source:
    """What is known of the rows before they are read, and the parts that read them."""

    def __init__(self, plans: Sequence[Plan], target: Target, axes: Axes, are_coords_guessed: bool) -> None:
        self._plans, self._target, self.are_coords_guessed = plans, target, are_coords_guessed
        self.layout, self.axes, self.allows_blanks = target.layout, axes, target.allows_blanks
        columns = [pick.column for pick in plans[0].picks]
        columns += [plan.describe_given(array[:0], role, role) for role, array in target.arrays.items()]
        widths = {role: sum(column.width for column in columns if column.role == role) for role in ROLES}
        self.widths = {role: width for role, width in widths.items() if width or role in target.arrays}
        self.dim = self.widths["coords"]
        self.has_ids = any(column.role == "ids" for column in columns)
        self.has_groups = any(column.role == "groups" for column in columns)
        counts = [one.source.rows for one in plans]
        self.rows = None if None in counts else sum(filter(None, counts))
        if self.rows is not None:
            target.check_lengths(self.rows)

    def parts(self, part_bytes: int) -> list[Part]:
        """Consecutive parts of about that size, or larger where the input cannot be cut."""
        target = self._target
        stretches = []
        for one in self._plans:
            columns = [pick.column for pick in one.picks]
            columns = columns or [column for column in self.layout.entries if column.role in target.arrays]
            for number, piece in enumerate(one.source.pieces(columns, part_bytes)):
                stretches.append(Stretch(replace(one, source=one.source.reader_of(number)), piece))
        if target.arrays and self.rows is None:
            return [Part(target, stretches)]  # Only reading tells where each piece starts in the arrays.
        if self._plans[0].source.is_lazy:
            return [LazyPart(target, [stretch]) for stretch in stretches]
        groups: list[list[Stretch]] = []
        room = 0
        for stretch in stretches:
            size = part_bytes if stretch.piece.size is None else stretch.piece.size
            if not groups or size > room:
                groups.append([])
                room = part_bytes
            groups[-1].append(stretch)
            room -= size
        parts, first_row = [], 0
        for group in groups:
            parts.append(Part(target, group, first_row))
            first_row += parts[-1].rows or 0
        return parts


@dataclass(frozen=True)
class Opened:
    """A source whose columns have no roles yet. A stream can be opened only once."""

    given: Any
    tables: list[Input] | None  # None for an array

    def has_columns(self, coords: Any) -> bool:
        return bool(self.tables) and all(choose.find(self._first, name) for name in self._names(coords))

    def likely_axes(self, coords: Any) -> tuple[list[str], Axes] | None:
        return choose.likely_axes(self._first, self._names(coords)) if self.tables else None

    def estimate_rows(self) -> int:
        """A stream counts for nothing."""
        if self.tables is None:
            return operator.length_hint(self.given)
        files = (table.label for table in self.tables if table.rows is None and os.path.isfile(table.label))
        return sum(table.rows or 0 for table in self.tables) + sum(map(os.path.getsize, files)) // _ROW_BYTES

    @property
    def _first(self) -> Input:
        assert self.tables
        return self.tables[0]

    def _names(self, coords: Any) -> list[str]:
        return plan.split(self._first, _names_in(coords))


@dataclass(frozen=True)
class FileOptions:
    """A caller's words on how to read files."""

    csv: Mapping[str, Any] | None = None
    sheet: str | int | None = None
    layer: str | int | None = None
    # They are for two tables, so a file that has only one sheet or layer need not have that name.
    are_shared: bool = False

    def but(
        self, csv: Mapping[str, Any] | None, sheet: str | int | None, layer: str | int | None
    ) -> FileOptions:
        """The same, except for what is given."""
        for options in (self.csv, csv):
            CsvOptions.parse(options)
        return FileOptions(
            {**(self.csv or {}), **(csv or {})},
            self.sheet if sheet is None else sheet,
            self.layer if layer is None else layer,
            self.are_shared and sheet is None and layer is None,
        )

    def open(
        self,
        source: Any,
        coords: Any = None,
        *,
        like: Layout | None = None,
        counts_blank_rows: bool = False,
        keep: Any = None,
    ) -> Opened:
        """A header, or a sheet, is found by the names in `coords`, or else by those of `like`."""
        wanted = _names_in(coords) or [column.name for column in (like.of("coords") if like else ())]
        hints = Hints(
            CsvOptions.parse(self.csv),
            wanted,
            counts_blank_rows,
            self.sheet,
            self.layer,
            self.are_shared,
            is_wildcard(keep),
        )
        return Opened(source, open_inputs(source, hints))


def _names_in(coords: Any) -> list[str]:
    return Request.parse({"coords": coords}, queries=False).names.get("coords", [])


def open_source(
    source: Any,
    files: FileOptions | None = None,
    *,
    like: Layout | None = None,
    axes: Axes | None = None,
    geographic: bool = False,
    queries: bool = False,
    allows_blanks: bool = False,
    is_flat: bool = False,
    is_join: bool = False,
    by_names: bool = False,
    **columns: Any,
) -> Source:
    """Open sites, or queries whose `keep` columns are carried into the results.

    `columns` has names or an array for some roles. The others default to those of `like`, an index's
    layout: all of them for sites, whose layout is then `like` widened to hold them, and the coordinates
    alone for queries. The points are brought to the index's `axes`. A first source says whether it is
    `geographic` instead.
    """
    request = Request.parse(columns, queries)
    if not isinstance(source, Opened):
        source = (files or FileOptions()).open(
            source, columns.get("coords"), like=like, counts_blank_rows=queries, keep=columns.get("keep")
        )
    beside = {role: value for role, value in columns.items() if role not in ("coords", "keep")}
    _note_other_labels({"queries" if queries else "sites": source.given, **beside})
    axes = axes or (Axes.of(like.of("coords")) if like else None)
    geographic = axes.is_geographic if axes else geographic
    setting = Setting(like, axes, geographic, queries, cache(note), is_flat or geographic, is_join, by_names)
    tables = [_points(source.given, request, setting)] if source.tables is None else source.tables
    plans, layout, axes = plan_inputs(
        [table for table in tables if table.rows != 0] or tables[:1], request, setting
    )
    return Source(
        plans, Target(layout, request.arrays, queries, allows_blanks), axes, columns.get("coords") is None
    )


def _note_other_labels(arguments: Mapping[str, Any]) -> None:
    """pandas would match these by their labels, but they are matched by position."""
    labelled = [(name, value.index) for name, value in arguments.items() if hasattr(type(value), "iat")]
    for name, labels in labelled[1:]:
        first, wanted = labelled[0]
        if len(labels) == len(wanted) and not labels.equals(wanted):
            note(f"the index of {name} differs from that of {first}, but their rows are matched by position")


def _points(source: Any, request: Request, setting: Setting) -> Input:
    """Points given as an array are one more array argument, beside an input of no columns."""
    argument = "queries" if setting.queries else "sites"
    for role, names in request.names.items():
        called = argument_of(role, setting.queries)
        raise InputError(
            f"{called} names the column {names[0]!r}, but the {argument} are an array, not a table"
        )
    points = arrays.as_array(source, argument)
    if points.shape == (0,) and setting.like is not None:
        points = points.reshape(0, setting.like.width("coords"))
    rows = ArrayInput(points, argument)
    if setting.like is not None:
        check_width(setting.like, "coords", points.shape[1], None)
    request.arrays = {"coords": points, **request.arrays}
    request.units["coords"] = quantities.unit_of(source)
    return rows


def read_ids(
    source: Any, column: str | None = None, files: FileOptions | None = None, *, default: str = "id"
) -> np.ndarray:
    """The ids in a table's `column`. Without that: its only column, or else the one called `default`."""
    try:
        tables = (files or FileOptions()).open(source, column or default).tables
    except EmptyFileError:
        tables = []
    if tables is None:
        raise InputError(f"ids must come from a file or a table, not from {type(source).__name__}")
    found = [np.empty(0, np.int64)]
    for table in tables:
        only = len(table.names) == 1 and (column is None or table.unnamed)
        name = table.names[0] if only else choose.require(table, column or default)
        picks = [Pick(plan.numeric(table, name, "ids", None), name)]
        target = Target(plan.first_layout(picks, table.names, Request({}, {})), {}, queries=False)
        stretches = [Stretch(Plan(table, picks), piece) for piece in table.pieces([picks[0].column], 1 << 62)]
        for batch in Part(target, stretches).batches(1 << 24):
            for fault in batch.faults.values():
                raise InputError(fault)
            assert batch.ids is not None
            found.append(batch.ids)
    return np.concatenate(found)
