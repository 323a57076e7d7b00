"""Turns a caller's query arguments into a search."""

from dataclasses import replace
from typing import Any

import numpy as np

from annstore import labels
from annstore.arrays import Floats, Ints, Shape
from annstore.bindings import engine
from annstore.contents.ids import numbers_of
from annstore.contents.rows import SiteReader
from annstore.contents.state import State
from annstore.distances import shapes
from annstore.distances.results import MISSING, Queries
from annstore.errors import InputError
from annstore.options import arguments
from annstore.options.calls import LateIds, Selection
from annstore.querying.filters import filtered_sites
from annstore.querying.limits import plain_limit
from annstore.querying.points import in_index_axes, names_of
from annstore.search.batches import Search
from annstore.search.host import Host
from annstore.storage.details import leaves_before_eps
from annstore.storage.groups import GroupDirectory
from annstore.storage.ids import are_first, distinct, sort_with_order
from annstore.tables.columns import arrays

# Up to this many allowed points get a tree of their own, rather than being sought among the rest.
_MAX_GATHERED = 4096

NO_KNOWN_LABEL = (
    "no site has the label of any of these queries, so they have no neighbours; "
    "check that both tables spell their labels alike"
)
_EVERY_SITE = Selection()


def begin_search(
    reader: SiteReader, selection: Selection = _EVERY_SITE, workers: int = 1, has_groups: bool = False
) -> Search:
    state, snapshot, is_of_file = reader.state, reader.snapshot, True
    state.space.require_functions("a query")
    allowed = sorted_numbers(reader, selection.allowed, "allow")
    excluded = sorted_numbers(reader, selection.excluded, "exclude")
    most_gathered = -1 if state.space.shapes or has_groups else min(_MAX_GATHERED, state.sites // 16)
    if selection.where:
        filtered = filtered_sites(reader, selection.where, has_groups)
        searcher, host, sites = filtered.searcher, filtered.host_for(reader), filtered.count
        is_of_file = filtered.host is None
    elif allowed is not None and len(allowed) <= most_gathered:
        searcher, host, sites = _gather(reader, allowed)
        allowed, is_of_file = None, False
    else:
        searcher, host, sites = state.searcher_for(snapshot), Host.reading(snapshot), state.sites
    is_restricted = allowed is not None or excluded is not None
    restriction = engine.Restriction(searcher, allowed, excluded) if is_restricted else None
    search = Search(state.space, searcher, host, sites, restriction, workers)
    within = plain_limit(state, selection.within, "within")
    if not state.space.has_terms:
        search.limit = within
    elif within < np.inf:
        search.plain_limit = within
        if not state.space.shapes:
            search.searcher = state.searcher_with_plain_limit(searcher, is_of_file)
    return search


def sorted_numbers(reader: SiteReader, ids: np.ndarray | LateIds | None, name: str) -> Ints | None:
    if isinstance(ids, LateIds):
        ids = ids.read(reader.state.id_column)
    if ids is None:
        return None
    numbers = distinct(numbers_of(reader, ids, name))
    return numbers[1:] if len(numbers) and numbers[0] == MISSING else numbers


def _gather(reader: SiteReader, sorted_ids: Ints) -> tuple[engine.Searcher, Host, int]:
    """A site tree in memory, of those of the ids that the index has."""
    state, (ids, rows) = reader.state, reader.present(sorted_ids)
    geometry, segments, payloads = state.space.geometry, [], list[bytes]()
    if len(ids):
        tree, payloads, _ = engine.build_tree(geometry, Host(), ids, state.space.whole_sites(rows), 0)
        segments.append(
            engine.Segment(geometry, 0, tree.root, len(payloads), leaves_before_eps(state.space.dim))
        )
    return state.private_searcher(segments), Host(lambda segment, node: payloads[node]), len(ids)


def checked_queries(
    reader: SiteReader, points: object, skip: object = None, groups: object = None
) -> tuple[Queries, Shape]:
    """The queries as the engine takes them, and the shape that they came in."""
    state = reader.state
    rows, shape, paths, edges = in_index_axes(state, points)
    rows, faults = state.query_rows(rows)
    if paths:
        shapes.refuse_unless_for_shapes(state.space)
        faults |= shapes.faults_of(state.space, paths, edges)
    if faults:
        raise InputError(f"row {min(faults)} of the queries: {faults[min(faults)].cause}")
    skipped = None if skip is None else _skipped_ids(reader, _column_or_array(points, skip), shape)
    pairs = None
    if groups is not None:
        refuse_groups_unless_built_with(state)
        given = labels.label_array(_column_or_array(points, groups))
        pairs, bad_labels = labels.pairs_of(arguments.for_each_point(given, shape, "groups", "label"))
        for row, cause in bad_labels.items():
            raise InputError(f"row {row} of groups: {cause}")
    queries = with_limits(reader, rows, skipped, pairs)
    if paths:
        queries = replace(
            queries, shapes=(shapes.for_engine(state.space, paths, edges), np.arange(len(rows)))
        )
    if are_all_unknown(queries):
        state.warn(NO_KNOWN_LABEL)
    return queries, shape


def _skipped_ids(reader: SiteReader, given: object, shape: Shape) -> Ints:
    """A blank skips nothing."""
    if reader.state.layout.key:
        each = arguments.for_each_point(labels.label_array(given), shape, "skip", "id")
        return numbers_of(reader, each.astype(object), "skip")
    cells = arrays.to_ids(
        arguments.for_each_point(arrays.as_array(given, "skip", are_ids=True), shape, "skip", "id")
    )
    for row, cause in cells.faults.items():
        if cause not in (arrays.NO_VALUE, arrays.RESERVED_ID):
            raise InputError(f"row {row} of skip: {cause}")
        cells.values[row] = MISSING
    return cells.values


def _column_or_array(points: Any, given: object) -> object:
    """Text is a column's name if the points are a table that has one."""
    return points[given] if isinstance(given, str) and given in (names_of(points) or ()) else given


def refuse_groups_unless_built_with(state: State) -> None:
    if not state.layout.of("groups"):
        raise InputError("the index has no groups; build it with groups (--groups)")


def refuse_a_mesh(state: State, call: str) -> None:
    if shapes.is_mesh(state.space):
        raise InputError(f"{call} makes the sites queries, which the faces of a mesh cannot be")


def with_limits(reader: SiteReader, points: Floats, skip: Ints | None, pairs: Ints | None) -> Queries:
    """`pairs` has that of each query's label."""
    if pairs is None:
        return Queries(points, skip)
    if reader.state.has_boolean_labels:
        pairs = labels.with_words_as_booleans(pairs)
    keys, order = sort_with_order(pairs[:, 0])
    is_first, groups = are_first(keys), np.empty(len(keys), np.int64)
    groups[order] = np.cumsum(is_first) - 1
    segments = reader.state.manifest.segments
    roots = np.full((len(points), len(segments)), engine.NO_TREE, np.uint64)
    for column, segment in zip(roots.T, segments, strict=True):
        found, checks = GroupDirectory(reader.snapshot, segment).find(reader.host, keys[is_first])
        each = found.view(np.uint64)[groups]
        np.copyto(column, each, where=(each != 0) & (checks[groups] == pairs[:, 1]))
    return Queries(points, skip, groups, roots)


def are_all_unknown(queries: Queries) -> bool:
    """Whether they have labels, and no site has any of those."""
    roots = queries.roots
    return roots is not None and roots.size > 0 and bool((roots == engine.NO_TREE).all())
