"""Opens a table of queries for an index, and streams its results."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from annstore.contents.rows import SiteReader
from annstore.contents.state import State
from annstore.errors import InputError
from annstore.notes import ignore
from annstore.options.calls import QueryOptions
from annstore.querying import neighbour_graph
from annstore.querying.exports import exported
from annstore.querying.queries import refuse_a_mesh, refuse_groups_unless_built_with
from annstore.querying.windows import TableQuery
from annstore.tables.output.results import offer_geometry, stream
from annstore.tables.readers.base import Hints
from annstore.tables.sources import Opened, Source, open_source

if TYPE_CHECKING:
    import pyarrow as pa


def open_queries(state: State, given: object, options: QueryOptions) -> Source:
    purpose = state.purpose(are_queries=True)
    return open_source(given, options.table.columns, options.table.files, purpose, options.question.is_left)


def query_table(reader: SiteReader, given: object, options: QueryOptions) -> pa.RecordBatchReader:
    return TableQuery(reader, open_queries(reader.state, given, options), options).stream()


def query_self(reader: SiteReader, groups: object, options: QueryOptions) -> pa.RecordBatchReader:
    """The sites are the queries, and each skips itself. `groups` may be True, for the index's own."""
    if (groups is None or groups is False) and neighbour_graph.suits(reader, options):
        located = options.with_geometry("query")
        return offer_geometry(
            neighbour_graph.stream(reader, options), lambda: query_self(reader, groups, located)
        )
    state, request = reader.state, options.table.columns
    names = {
        **request.names,
        "coords": state.layout.names("coords"),
        "skip": [state.id_column.name],
    }
    if groups is True:
        refuse_groups_unless_built_with(state)
        names["groups"] = state.layout.names("groups")
    elif isinstance(groups, str):
        names["groups"] = [groups]
    elif groups is not None and groups is not False:
        raise InputError(f"groups must be True or the name of a stored column, not {groups!r:.60}")
    refuse_a_mesh(state, "query_self")
    rules = state.space.shapes
    files = replace(options.table.files, shapes=True, edges=rules["edges"]) if rules else options.table.files
    half = max(1, options.resources.memory // 2)  # The other half is for putting the sites in order.
    sites = Opened.of(stream(state.restorer.schema, exported(reader, half)), Hints(files))
    purpose = state.purpose(are_queries=True)
    source = sites.planned(replace(request, names=names), purpose, warn=ignore, inform=ignore)
    options = replace(options, resources=replace(options.resources, memory=half))
    return TableQuery(reader, source, options, are_sites=True).stream()
