"""One call from two tables to the nearest sites of each row of the first."""

from __future__ import annotations

import os
from dataclasses import replace
from math import inf
from typing import TypeGuard

from annstore.api.index import Index, with_stream
from annstore.api.snapshot import IndexSnapshot
from annstore.api.types import (
    AnyDistance,
    Columns,
    Condition,
    CsvSettings,
    Edges,
    Executor,
    GeometryKind,
    How,
    Ids,
    Length,
    PathLike,
    Period,
    PerRow,
    Size,
    Switch,
    Table,
    UnitName,
)
from annstore.errors import InputError
from annstore.joining import tables
from annstore.options.calls import (
    Extras,
    IndexOptions,
    QueryOptions,
    Question,
    Selection,
    TableOptions,
    parse_keep,
    parse_resources,
)
from annstore.storage.recognise import is_part_of_an_index
from annstore.storage.temporary import TemporaryPath
from annstore.storage.temporary_store import TemporaryWriter
from annstore.tables.options import CsvOptions, FileOptions
from annstore.tables.output.results import Reader
from annstore.tables.plan.request import Request, Wildcard
from annstore.writing.build import write_index

_MAX_CACHE = 256 * 10**6


def join(
    queries: Table,
    sites: Table | Index | IndexSnapshot,
    k: int = 1,
    *,
    how: How = "left",
    distance: AnyDistance | None = None,
    period: Period | None = None,
    unit: UnitName | None = None,
    coords: Columns | None = None,
    site_coords: Columns | None = None,
    groups: PerRow | None = None,
    site_groups: PerRow | None = None,
    radius: Length | None = None,
    count: bool = False,
    ties: bool = False,
    closest: bool = False,
    plain_distance: bool = False,
    bearing: bool = False,
    geometry: GeometryKind | None = None,
    eps: float = 0.0,
    max_distance: Length = inf,
    within: Length | None = None,
    allow: Ids | None = None,
    exclude: Ids | None = None,
    where: Condition | None = None,
    skip: PerRow | None = None,
    carry: Columns | None = None,
    keep: Columns | None = None,
    ids: PerRow | None = None,
    weights: PerRow | None = None,
    costs: PerRow | None = None,
    precisions: PerRow | None = None,
    covariances: PerRow | None = None,
    offsets: PerRow | None = None,
    params: PerRow | None = None,
    shapes: bool = False,
    outlines: bool = False,
    edges: Edges | None = None,
    diagram: Switch | None = None,
    convexify: Switch = "auto",
    memory: Size | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    scratch: PathLike | None = None,
    progress: bool = False,
    skip_bad_rows: bool = False,
    csv: CsvSettings | None = None,
    site_csv: CsvSettings | None = None,
    sheet: str | int | None = None,
    site_sheet: str | int | None = None,
    layer: str | int | None = None,
    site_layer: str | int | None = None,
) -> Reader:
    """Give each row of one table the nearest rows of another. docs/joins.md describes the defaults.

    Args:
        queries: The rows to match: files, a data frame, an Arrow stream or an array.
        sites: The rows to choose from: the same, an `Index`, a snapshot or the path of an index.
        k: How many sites each query gets.
        how: With "inner", a query that has no neighbour gets no row.
        distance: By default "geographic" for longitudes and latitudes with no `period`, else "euclidean".
        coords, groups, csv, sheet, layer: For both tables, unless a `site_` argument is given too.
        keep, carry: The columns of the sites, and of the queries, to return. By default all but the
            sites' shapes.
        shapes, edges: For both tables.
        diagram: By default only if there are enough queries to gain from it.
        The others: As for `annstore.build` and `Index.query_table`, but eps is 0.

    Returns:
        A stream of `query`, `rank`, `id`, `distance` and both tables' columns, in the queries' order.

    >>> stores = {"store": ["Paris", "London"], "lon": [2.35, -0.13], "lat": [48.86, 51.51]}
    >>> homes = {"home": ["Calais"], "lon": [1.86], "lat": [50.95]}
    >>> annstore.join(homes, stores).read_all().select(["home", "store"]).to_pylist()
    [{'home': 'Calais', 'store': 'London'}]
    """
    is_index = isinstance(sites, Index | IndexSnapshot) or _is_an_index(sites)
    _refuse_mistakes(queries, sites, groups, site_groups, is_index)
    resources = parse_resources(memory, workers, progress, executor, scratch)
    cache = min(_MAX_CACHE, resources.memory // 4)
    carried = Wildcard.EVERY_COLUMN if carry is None else carry
    files = FileOptions(
        CsvOptions.parse(csv),
        sheet,
        layer,
        are_shared=True,
        skips_bad_rows=bool(skip_bad_rows),
        shapes=bool(shapes),
        edges=edges,
    )
    extras = Extras.parse(closest, plain_distance, bearing, geometry)
    asking = QueryOptions(
        Question.parse(k, eps, max_distance, radius, ties, count, how, extras, within is not None),
        Selection.parse(allow, exclude, where, within),
        TableOptions(
            Request.parse(coords=coords, groups=groups, skip=skip, carry=carried),
            files,
        ),
        replace(resources, memory=resources.memory - cache),
        parse_keep(keep) if is_index or where is not None else None,
    )
    per_site = {
        "ids": ids,
        "weights": weights,
        "costs": costs,
        "precisions": precisions,
        "covariances": covariances,
        "offsets": offsets,
        "params": params,
    }
    if is_index:
        _refuse_for_an_index(site_coords=site_coords, site_groups=site_groups, **per_site)
        _refuse_for_an_index(period=period, diagram=diagram, site_sheet=site_sheet, site_layer=site_layer)
        _refuse_for_an_index(outlines=outlines or None, unit=unit)
    if isinstance(sites, Index | IndexSnapshot):
        _refuse_for_an_index(distance=distance)
        return _answer(sites, queries, asking)
    if _is_an_index(sites):
        with Index(sites, distance=distance, cache=cache) as index:
            return _answer(index, queries, asking)

    columns = Request.parse(
        coords=site_coords, groups=groups if site_groups is None else site_groups, keep=keep, **per_site
    )
    offering = TableOptions(
        # `where` may name any column.
        replace(columns, wildcard=Wildcard.EVERY_COLUMN) if keep is None or where is not None else columns,
        replace(
            files,
            csv=CsvOptions.parse(csv, site_csv),
            sheet=sheet if site_sheet is None else site_sheet,
            layer=layer if site_layer is None else site_layer,
            are_shared=site_sheet is None and site_layer is None,
        ),
    )
    options = IndexOptions.parse(
        distance,
        period,
        asking.question.eps or 0.0,
        False if diagram is None else diagram,
        convexify,
        outlines,
        unit,
    )
    asked, offered, source = tables.open_both(queries, sites, asking.table, offering, options)
    is_left_to_us = diagram is None or options.diagram.mode == "auto"
    if is_left_to_us and tables.repays_a_diagram(asked, offered, source, distance, asking):
        options = replace(options, diagram=replace(options.diagram, mode="auto", is_much_used=True))
    path = TemporaryPath(scratch)
    try:
        has_functions = write_index(TemporaryWriter(path), source, options, resources, skip_bad_rows)
        with Index(path, distance=distance if has_functions else None, cache=cache) as index:
            return _answer(index, asked, asking)
    finally:
        path.remove()  # The stream keeps the file mapped, so it needs no name.


def _answer(index: Index | IndexSnapshot, queries: object, options: QueryOptions) -> Reader:
    return with_stream(index, lambda reader: tables.answer(reader, queries, options))


def _refuse_mistakes(
    queries: object, sites: object, groups: object, site_groups: object, is_index: bool
) -> None:
    is_standard_input = isinstance(sites, str) and isinstance(queries, str) and sites == queries == "-"
    is_stream = hasattr(sites, "read_next_batch") or hasattr(sites, "readinto")
    if is_standard_input or (is_stream and queries is sites):
        raise InputError("a stream can be read only once, so it cannot be both tables")
    if groups is None and site_groups is not None:
        raise InputError("site_groups does nothing unless groups gives the queries' labels")
    if not is_index and site_groups is None and not isinstance(groups, str | None):
        raise InputError("groups is an array for the queries, so the sites need site_groups")


def _is_an_index(sites: object) -> TypeGuard[PathLike]:
    return isinstance(sites, str | os.PathLike) and is_part_of_an_index(os.fspath(sites))


def _refuse_for_an_index(**given: object) -> None:
    for name in (name for name, value in given.items() if value is not None):
        raise InputError(
            f"{name} is for a table of sites, but these sites are an index that is built already"
        )
