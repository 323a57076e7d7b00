"""Any table or array of sites or queries, opened as a source of batches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from annstore.errors import InputError
from annstore.tables.columns import arrays
from annstore.tables.columns.batch import ROLES
from annstore.tables.columns.layout import Layout
from annstore.tables.parts import LazyPart, Part, Stretch, Target, check_lengths
from annstore.tables.readers.base import Input
from annstore.tables.readers.csv.options import CsvOptions
from annstore.tables.readers.detect import open_inputs
from annstore.tables.readers.ndarray import ArrayInput
from annstore.tables.roles import choose, plan
from annstore.tables.roles.plan import Pick, Request

__all__ = ["Part", "Source", "open_source", "read_ids"]


class Source:
    """What is known of the rows before they are read, and the parts that read them."""

    def __init__(self, inputs: Sequence[tuple[Input, list[Pick]]], target: Target) -> None:
        self._inputs, self._target = inputs, target
        self.layout = target.layout
        columns = [pick.column for pick in inputs[0][1]]
        columns += [arrays.describe(array[:0], role, role) for role, array in target.arrays.items()]
        widths = {role: sum(column.width for column in columns if column.role == role) for role in ROLES}
        self.widths = {role: width for role, width in widths.items() if width or role in target.arrays}
        self.dim = self.widths["coords"]
        self.has_ids = any(column.role == "ids" for column in columns)
        counts = [source.rows for source, _ in inputs]
        self.rows = None if None in counts else sum(filter(None, counts))
        if self.rows is not None:
            check_lengths(target.arrays, self.rows)

    def parts(self, part_bytes: int) -> list[Part]:
        """Consecutive parts of about that size, or larger where the input cannot be cut."""
        target = self._target
        stretches = []
        for source, picks in self._inputs:
            columns = [pick.column for pick in picks]
            columns = columns or [column for column in self.layout.entries if column.role in target.arrays]
            for number, piece in enumerate(source.pieces(columns, part_bytes)):
                stretches.append(Stretch(source.reader_of(number), picks, piece))
        if target.arrays and self.rows is None:
            return [Part(target, stretches)]  # Only reading tells where each piece starts in the arrays.
        if self._inputs[0][0].is_lazy:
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


def open_source(
    source: Any,
    *,
    coords: Any = None,
    ids: Any = None,
    keep: Any = None,
    per_site: Mapping[str, Any] | None = None,
    csv: Mapping[str, Any] | None = None,
    like: Layout | None = None,
    queries: bool = False,
) -> Source:
    """Open sites, or queries whose `keep` columns are carried into the results.

    Columns that are not named default to those of `like`, an index's layout: all of them for sites,
    whose layout is then `like` widened to hold them, and the coordinates alone for queries.
    """
    request = Request.parse({"coords": coords, "ids": ids, "keep": keep, **(per_site or {})})
    wanted = request.names.get("coords") or [column.name for column in (like.of("coords") if like else ())]
    tables = open_inputs(source, CsvOptions.parse(csv), wanted)
    if tables is None:
        inputs: list[tuple[Input, list[Pick]]] = [(_points(source, request, like, queries), [])]
    else:
        inputs = _pick_all(
            [table for table in tables if table.rows != 0] or tables[:1], request, like, queries
        )
    first, picks = inputs[0]
    own = plan.first_layout(picks, first.names, request.arrays)
    layout = own if like is None or queries else like
    for table, picks in inputs[1 if layout is own else 0 :]:
        layout = plan.widen(layout, table if picks else None, picks, request.arrays)
    if like is not None and queries:
        plan.check_width(like, "coords", layout.width("coords"), first)
        plan.check_crs(like, layout.of("coords")[0], first)
        layout = Layout(tuple(replace(column, verbatim=False) for column in layout.entries), layout.order)
    return Source(inputs, Target(layout, request.arrays, queries))


def _points(source: Any, request: Request, like: Layout | None, queries: bool) -> Input:
    """Points given as an array are one more array argument, beside an input of no columns."""
    argument = "queries" if queries else "sites"
    for role, names in request.names.items():
        raise InputError(
            f"{role} names the column {names[0]!r}, but the {argument} are an array, not a table"
        )
    points = arrays.as_array(source, argument)
    if points.shape == (0,) and like is not None:
        points = points.reshape(0, like.width("coords"))
    rows = ArrayInput(points, argument)
    if like is not None:
        plan.check_width(like, "coords", points.shape[1], None)
    request.arrays = {"coords": points, **request.arrays}
    return rows


def _pick_all(
    tables: Sequence[Input], request: Request, like: Layout | None, queries: bool
) -> list[tuple[Input, list[Pick]]]:
    first = plan.pick_columns(tables[0], request, like, queries)
    # Later files must have the columns found in the first, in whatever order.
    names: dict[str, list[str]] = {}
    for pick in first:
        if pick.column.role != "keep" or "keep" in request.names:
            names.setdefault(pick.column.role, []).append(pick.name)
    inputs = [(tables[0], first)]
    for table in tables[1:]:
        picks = plan.pick_columns(table, Request(names, request.arrays), like, queries)
        for role in (*ROLES, "ids"):
            ours, theirs = (
                sum(p.column.width for p in some if p.column.role == role) for some in (first, picks)
            )
            if ours != theirs:
                raise InputError(
                    table.complain(f"{role} has {theirs} numbers a row, but {ours} in {tables[0].label}")
                )
        inputs.append((table, picks))
    return inputs


def read_ids(
    source: Any, column: str | None = None, csv: Mapping[str, Any] | None = None, *, default: str = "id"
) -> np.ndarray:
    """The ids in a table's `column`. Without that: its only column, or else the one called `default`."""
    tables = open_inputs(source, CsvOptions.parse(csv), [column or default])
    if tables is None:
        raise InputError(f"ids must come from a file or a table, not from {type(source).__name__}")
    found = [np.empty(0, np.int64)]
    for table in tables:
        only = len(table.names) == 1 and (column is None or table.unnamed)
        name = table.names[0] if only else choose.require(table, column or default)
        picks = [Pick(plan.numeric(table, name, "ids", None), name)]
        target = Target(plan.first_layout(picks, table.names, {}), {}, queries=False)
        stretches = [Stretch(table, picks, piece) for piece in table.pieces([picks[0].column], 1 << 62)]
        for batch in Part(target, stretches).batches(1 << 24):
            for fault in batch.faults.values():
                raise InputError(fault)
            assert batch.ids is not None
            found.append(batch.ids)
    return np.concatenate(found)
