"""A self-join that needs no column but the ids, and that fits in memory.

It gives what the general self-join gives, but the sites never pass through a table, and they are answered
in the tree's own order.
"""

from __future__ import annotations

from collections.abc import Generator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Floats, Ints, Rows
from annstore.construct.intake import Sites, joined
from annstore.contents.columns import columns_to_return
from annstore.contents.rows import SiteReader, without
from annstore.distances.results import MISSING, Neighbors, Queries
from annstore.options.calls import Extras, QueryOptions
from annstore.progress import progress_bar
from annstore.querying.limits import limits_of
from annstore.querying.queries import begin_search
from annstore.storage.ids import distinct_with_inverse
from annstore.storage.manifest import Segment
from annstore.tables.output import results

if TYPE_CHECKING:
    import pyarrow as pa

_OUTPUT_ROWS = 1 << 18
# A site takes this much besides three copies of its row, and each of its results this much.
_SITE_BYTES, _RESULT_BYTES = 72, 24


def suits(reader: SiteReader, options: QueryOptions) -> bool:
    state, question, request = reader.state, options.question, options.table.columns
    if question.radius is not None or question.ties or question.is_left or request.names or request.wildcard:
        return False
    if (
        state.layout.key
        or state.space.shapes
        or question.extras != Extras()
        or columns_to_return(state.layout, options.keep)
    ):
        return False
    each = _SITE_BYTES + 24 * state.space.stored_width + _RESULT_BYTES * min(question.k, state.sites)
    return each * sum(segment.sites for segment in state.manifest.segments) <= options.resources.memory


def stream(reader: SiteReader, options: QueryOptions) -> pa.RecordBatchReader:
    state, question = reader.state, options.question
    search = begin_search(reader, options.selection, options.resources.workers)
    k, eps = max(1, min(question.k, search.sites)), state.eps if question.eps is None else question.eps
    max_distance = limits_of(state, question)[0]
    table = results.ResultTable(question.columns, [], [], has_nulls=False, unit=state.unit)

    def batches() -> Generator[pa.RecordBatch, None, None]:
        bar = progress_bar(options.resources.progress, "querying", state.sites, "rows")
        with reader.snapshot, bar as search.host.advance:
            for segment in state.manifest.segments:
                for sites in without([_sites_of(reader, segment)], partial(reader.are_deleted, segment)):
                    ids, points, search.known_order = _in_order_of_id(sites)
                    queries = Queries(state.query_rows(points)[0], ids)
                    yield from _batches_of(table, ids, search.nearest(queries, k, eps, max_distance))
            search.host.poll(max(0, state.sites - search.host.reported))

    return results.stream(table.schema, batches(), reader.snapshot.close)


def _sites_of(reader: SiteReader, segment: Segment) -> Sites:
    """In the tree's order, and with only their coordinates. They come from the cache where they can."""
    state = reader.state
    sites = Sites(np.empty(segment.sites, np.int64), np.empty((segment.sites, state.space.dim)), None)
    position = state.manifest.segments.index(segment)
    if state.searcher_for(reader.snapshot).fill_sites(reader.host, position, sites.ids, sites.rows):
        return sites
    sites = joined(list(reader.in_tree_order(segment)), state.layout)
    return sites._replace(rows=np.ascontiguousarray(sites.rows[:, : state.space.dim]))


def _in_order_of_id(sites: Sites) -> tuple[Ints, Floats, Rows]:
    """Their ids and points, and where each site went."""
    ids, positions = distinct_with_inverse(sites.ids)
    order = np.empty(len(ids), np.int64)
    order[positions] = np.arange(len(ids))
    return ids, sites.rows.take(order, axis=0, mode="clip"), positions.astype(np.uint32)


def _batches_of(
    table: results.ResultTable, ids: Ints, found: Neighbors
) -> Generator[pa.RecordBatch, None, None]:
    k = found.ids.shape[1]
    step = min(len(ids), max(1, _OUTPUT_ROWS // k))
    ranks = np.tile(np.arange(k), step)
    for start in range(0, len(ids), step):
        asking, distances, others = (each[start : start + step] for each in (ids, *found))
        columns = [
            asking.repeat(k) if k > 1 else asking,
            ranks[: others.size],
            others.ravel(),
            distances.ravel(),
        ]
        if (others[:, -1] == MISSING).any():
            columns = [column[others.ravel() != MISSING] for column in columns]
        if len(columns[0]):
            yield table.batch(columns, None, None, None)
