"""One call from two tables to the nearest sites of each row of the first."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any, TypeGuard, cast

from annstore.api import arguments
from annstore.api.files import build
from annstore.api.index import Index, with_stream
from annstore.api.join_axes import coordinates_of_queries, distance_for
from annstore.api.question import Question
from annstore.api.rows import SiteReader
from annstore.api.state import State
from annstore.api.tables import TableCall, open_queries
from annstore.api.types import (
    AnyDistance,
    Columns,
    CsvSettings,
    Executor,
    How,
    Ids,
    PathLike,
    Period,
    PerRow,
    Size,
    Switch,
    Table,
)
from annstore.distances.catalogue import is_between_places
from annstore.distances.space import Distance
from annstore.errors import InputError
from annstore.notes import summarise
from annstore.storage.recognise import is_part_of_an_index
from annstore.tables.columns import systems
from annstore.tables.output.results import Reader
from annstore.tables.readers.detect import preview
from annstore.tables.sources import EVERY_COLUMN, FileOptions, Opened, Source, open_source

_MAX_CACHE = 256 * 10**6
# A diagram in the plane repays its build after about this many queries a site.
_QUERIES_A_SITE = {"euclidean": 2, "sqeuclidean": 2}
_USUAL_QUERIES_A_SITE = 8


def join(
    queries: Table,
    sites: Table | Index,
    k: int = 1,
    *,
    how: How = "left",
    distance: AnyDistance | None = None,
    period: Period | None = None,
    coords: Columns | None = None,
    site_coords: Columns | None = None,
    groups: PerRow | None = None,
    site_groups: PerRow | None = None,
    radius: float | None = None,
    count: bool = False,
    ties: bool = False,
    eps: float = 0.0,
    max_distance: float = inf,
    allow: Ids | None = None,
    exclude: Ids | None = None,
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
        sites: The rows to choose from: the same, an `Index` or the path of one.
        k: How many sites each query gets.
        how: With "inner", a query that has no neighbour gets no row.
        distance: By default "geographic" for longitudes and latitudes with no `period`, else "euclidean".
        coords, groups, csv, sheet, layer: For both tables, unless `site_coords` or its kin is given.
        keep, carry: The columns of the sites, and of the queries, to return. By default all.
        diagram: By default only if there are enough queries to repay it.
        The others: As for `annstore.build` and `Index.query_table`, but eps is 0.

    Returns:
        A stream of `query`, `rank`, `id`, `distance` and both tables' columns, in the queries' order.

    >>> stores = {"store": ["Paris", "London"], "lon": [2.35, -0.13], "lat": [48.86, 51.51]}
    >>> homes = {"home": ["Calais"], "lon": [1.86], "lat": [50.95]}
    >>> annstore.join(homes, stores).read_all().select(["home", "store"]).to_pylist()
    [{'home': 'Calais', 'store': 'London'}]
    """
    question = Question.checked(k, eps, max_distance, radius, ties, count, how)
    call = TableCall.checked(question, allow, exclude, workers, memory, progress, skip_bad_rows)
    cache = min(_MAX_CACHE, call.memory // 4)
    _refuse_mistakes(queries, sites, groups, site_groups)
    files = FileOptions(csv, sheet, layer, are_shared=True)
    asking = {"coords": coords, "groups": groups, "skip": skip, "keep": _either(carry, EVERY_COLUMN)}
    columns = {"ids": ids, **arguments.per_site(weights, costs, precisions, covariances, offsets, params)}

    def answer(source: Any, reader: SiteReader) -> Reader:
        if not isinstance(source, Opened):
            source = files.open(
                source, coords, like=reader.state.layout, counts_blank_rows=True, keep=asking["keep"]
            )
        named = asking | {"coords": coordinates_of_queries(source, coords, reader.state.axes)}
        is_flat = reader.state.space.dim == 2
        opened = open_queries(reader, source, files, True, is_flat=is_flat, is_join=True, **named)
        report = partial(_report, _measure(reader.state))
        return replace(call, memory=call.memory - cache).answer(
            reader, opened, spelling=str.casefold, at_the_end=report
        )

    if isinstance(sites, Index) or _is_an_index(sites):
        _refuse_for_an_index(site_coords=site_coords, site_groups=site_groups, keep=keep, **columns)
        _refuse_for_an_index(period=period, diagram=diagram, site_sheet=site_sheet, site_layer=site_layer)
        if isinstance(sites, Index):
            _refuse_for_an_index(distance=distance)
            return with_stream(sites, partial(answer, queries))
        with Index(sites, distance=distance, cache=cache) as index:
            return with_stream(index, partial(answer, queries))

    glimpse = preview(queries)
    asked = files.open(glimpse, _either(coords, site_coords), counts_blank_rows=True, keep=asking["keep"])
    columns |= {"groups": _either(site_groups, groups), "keep": _either(keep, EVERY_COLUMN)}
    site_files = files.but(site_csv, site_sheet, site_layer)
    offered = site_files.open(
        sites, _either(site_coords, coords), counts_blank_rows=True, keep=columns["keep"]
    )
    if site_coords is None and coords is not None and offered.has_columns(coords):
        site_coords = coords
    if isinstance(skip, str) and ids is None and offered.has_columns(skip):
        raise InputError(
            f"skip holds ids, which are row numbers unless ids (--ids) names the sites' {skip!r}"
        )
    distance, is_flat = distance_for(offered, site_coords, asked, coords, distance, period is not None)
    manner: dict[str, Any] = {
        "geographic": distance == "geographic",
        "allows_blanks": True,
        "is_flat": is_flat,
        "is_join": True,
        # A period may be meant for a column that is not named as an axis, such as an hour.
        "by_names": is_between_places(distance) and period is None,
    }
    source = open_source(offered, coords=site_coords, **manner, **columns)
    if diagram is None:
        is_plain = skip is None and groups is None and question.k == 1 and radius is None
        diagram = "auto" if is_plain and _repays_a_diagram(source, offered, asked, distance) else False
    resources: dict[str, Any] = {
        "memory": call.memory,
        "workers": workers,
        "executor": executor,
        "scratch": scratch,
    }
    shape: dict[str, Any] = {
        "distance": distance,
        "period": period,
        "eps": question.eps or 0.0,
        "diagram": diagram,
        "convexify": convexify,
    }
    with (
        build(
            None, cast(Table, source), progress=progress, skip_bad_rows=skip_bad_rows, **shape, **resources
        ) as built,
        Index(
            built.path, distance=distance if isinstance(distance, Distance) else None, cache=cache
        ) as index,
    ):
        # The stream keeps the file mapped, so it can lose its name at once.
        return with_stream(index, partial(answer, asked if glimpse is queries else queries))


def _refuse_mistakes(queries: Any, sites: Any, groups: Any, site_groups: Any) -> None:
    is_stream = (
        hasattr(sites, "read_next_batch")
        or hasattr(sites, "readinto")
        or (isinstance(sites, str) and sites == "-")
    )
    if is_stream and (queries is sites or (isinstance(queries, str) and queries == sites)):
        raise InputError("a stream can be read only once, so it cannot be both tables")
    if groups is None and site_groups is not None:
        raise InputError("site_groups does nothing unless groups gives the queries' labels")
    is_table = not (isinstance(sites, Index) or _is_an_index(sites))
    if is_table and site_groups is None and not isinstance(groups, str | None):
        raise InputError("groups is an array for the queries, so the sites need site_groups")


def _either(own: Any, default: Any) -> Any:
    return default if own is None else own


def _is_an_index(sites: Any) -> TypeGuard[PathLike]:
    return isinstance(sites, str | os.PathLike) and is_part_of_an_index(os.fspath(sites))


def _refuse_for_an_index(**given: Any) -> None:
    for name in (name for name, value in given.items() if value is not None):
        raise InputError(
            f"{name} is for a table of sites, but these sites are an index that is built already"
        )


def _repays_a_diagram(source: Source, sites: Opened, queries: Opened, distance: str | Distance) -> bool:
    """An exact one, which costs too much in more dimensions."""
    is_cheap = isinstance(distance, str) and len(source.widths) == 1
    needed = _QUERIES_A_SITE.get(str(distance), _USUAL_QUERIES_A_SITE) if is_cheap else _USUAL_QUERIES_A_SITE
    return source.dim == 2 and 0 < needed * sites.estimate_rows() <= queries.estimate_rows()


def _measure(state: State) -> str:
    """The distance, and its unit."""
    name, axes = state.space.name, state.axes
    if name == "geographic":
        unit = "km"
    elif not state.space.has_unit_of_axes and name != "sqeuclidean":
        return f"the distance is {name}, which has no unit{_terms_of_sites(state)}"
    else:
        stated = axes.units[0] if axes.units else None
        unit = stated or (axes.system and systems.unit(axes.system)) or "the coordinates' own unit"
        unit += ", squared" * (name == "sqeuclidean")
    return f"the distance is {name}, in {unit}{_terms_of_sites(state)}"


def _terms_of_sites(state: State) -> str:
    space = state.space
    terms = {"weights": ", times each site's weight", "costs": ", plus each site's cost"}
    words = [term for role, term in terms.items() if role in space.widths]
    for axis, length in enumerate(space.period or ()):
        name = state.axes.names[axis] if state.axes.names else f"axis {axis}"
        words.append(f"; {name} wraps at {length:g}" if length else "")
    return "".join(words)


def _report(measure: str, matched: int, rows: int) -> None:
    summarise(f"Matched {matched:,} of {rows:,} row{'s' * (rows != 1)}; {measure}")
