"""Opens the two tables of a join, and fills in what the caller left to them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from annstore.contents.rows import SiteReader
from annstore.distances.catalogue import traits_of
from annstore.distances.space import Distance
from annstore.errors import InputError
from annstore.joining.summary import report
from annstore.options.calls import IndexOptions, QueryOptions, TableOptions
from annstore.querying.windows import TableQuery
from annstore.tables.plan.request import Purpose
from annstore.tables.sources import Opened, Source, hints_for, refuse_unused_types

if TYPE_CHECKING:
    import pyarrow as pa

# A diagram in the plane repays its build after about this many queries a site: where its leaves are the site
# tree's, and where they are not. On the sphere it is no faster than the tree.
_QUERIES_IF_SHARED, _QUERIES_OTHERWISE = 5, 24


def open_both(
    queries: object, sites: object, asking: TableOptions, offering: TableOptions, options: IndexOptions
) -> tuple[Opened, Opened, Source]:
    """The queries, the sites, and the sites with their plan. `coords` serves both tables if it can."""
    coords, site_coords = (table.columns.names.get("coords", []) for table in (asking, offering))
    hints = hints_for(asking.columns, asking.files, Purpose(are_queries=True))
    asked = Opened.of(queries, replace(hints, wanted=coords or site_coords))
    hints = hints_for(offering.columns, offering.files, Purpose(is_join=True))
    offered = Opened.of(sites, replace(hints, wanted=site_coords or coords))
    for table in (asking, offering):
        refuse_unused_types(table.files, asked, offered)

    request = offering.columns
    if coords and not site_coords and offered.has_columns(coords):
        request = replace(request, names={**request.names, "coords": coords})
    skip = asking.columns.names.get("skip")
    if skip and not ("ids" in request.names or "ids" in request.arrays) and offered.has_columns(skip):
        raise InputError(
            f"skip holds ids, which are row numbers unless ids (--ids) names the sites' {skip[0]!r}"
        )
    traits, is_periodic = traits_of(options.distance), options.period is not None
    purpose = Purpose(
        is_geographic=None if options.distance is None and not is_periodic else traits.is_on_sphere,
        is_join=True,
        # A period may be meant for a column that is not named as an axis, such as an hour.
        picks_by_name=traits.is_between_places and not is_periodic,
        partner=(asked.tables[0], coords) if asked.tables else None,
    )
    return asked, offered, offered.planned(request, purpose, allows_blanks=True)


def repays_a_diagram(
    asked: Opened, offered: Opened, sites: Source, distance: str | Distance | None, options: QueryOptions
) -> bool:
    """An exact one, which serves only the nearest site, and costs too much beyond the plane."""
    columns, question, plan = options.table.columns, options.question, sites.plan
    is_limited = not {"skip", "groups"}.isdisjoint([*columns.names, *columns.arrays])
    if (
        is_limited
        or options.selection.where
        or question.k != 1
        or question.radius is not None
        or plan.axes.dim != 2
        or plan.has_shapes
    ):
        return False
    if plan.axes.is_geographic and len(plan.widths) == 1:
        return False
    is_shared = isinstance(distance, str | None) and len(plan.widths) == 1
    needed = _QUERIES_IF_SHARED if is_shared else _QUERIES_OTHERWISE
    return 0 < needed * offered.estimate_rows() <= asked.estimate_rows()


def answer(reader: SiteReader, queries: object, options: QueryOptions) -> pa.RecordBatchReader:
    """`queries` may have been opened already, beside the sites."""
    state, table = reader.state, options.table
    purpose = state.purpose(are_queries=True, is_join=True)
    if not isinstance(queries, Opened):
        queries = Opened.of(queries, hints_for(table.columns, table.files, purpose))
        refuse_unused_types(table.files, queries)
    source = queries.planned(table.columns, purpose, allows_blanks=True)
    return TableQuery(
        reader, source, options, spelling=str.casefold, at_the_end=partial(report, state)
    ).stream()
