"""A self-join that needs no column but the ids, and that fits in memory.

It gives what the general self-join gives, but the sites never pass through a table, and they are answered
in the tree's own order.
"""

from __future__ import annotations

from collections.abc import Generator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from annstore.construct.intake import Sites, joined
from annstore.contents.columns import columns_to_return
from annstore.contents.rows import SiteReader, without
from annstore.distances.results import MISSING, Neighbors, Queries
from annstore.options.calls import QueryOptions
from annstore.progress import progress_bar
from annstore.querying.queries import begin_search
from annstore.search.batches import Search
from annstore.storage.ids import distinct_with_inverse
from annstore.tables.output import results

if TYPE_CHECKING:
    import pyarrow as pa

_OUTPUT_ROWS = 1 << 18
# A site takes this much besides three copies of its row, and each of its results this much.
_SITE_BYTES, _RESULT_BYTES = 72, 40


def suits(reader: SiteReader, options: QueryOptions) -> bool:
    state, question, request = reader.state, options.question, options.table.columns
    if question.radius is not None or question.ties or question.is_left or request.names or request.wildcard:
        return False
    if state.layout.key or columns_to_return(state.layout, options.keep):
        return False
    each = _SITE_BYTES + 24 * state.space.stored_width + _RESULT_BYTES * min(question.k, state.sites)
    return each * sum(segment.sites for segment in state.manifest.segments) <= options.resources.memory


def stream(reader: SiteReader, options: QueryOptions) -> pa.RecordBatchReader:
    state, question = reader.state, options.question
    search = begin_search(reader, options.selection, options.resources.workers)
    table = results.ResultTable(question.columns, [], [], has_nulls=False)

    def batches() -> Generator[pa.RecordBatch, None, None]:
        bar = progress_bar(options.resources.progress, "querying", state.sites, "rows")
        with reader.snapshot, bar as search.host.advance:
            for segment in state.manifest.segments:
                if live := list(without(reader.in_tree_order(segment), partial(reader.are_deleted, segment))):
                    ids, found = _answer(reader, search, joined(live, state.layout), options)
                    yield from _batches_of(table, ids, found)
            search.host.poll(max(0, state.sites - search.host.reported))

    return results.stream(table.schema, batches(), reader.snapshot.close)


def _answer(
    reader: SiteReader, search: Search, sites: Sites, options: QueryOptions
) -> tuple[np.ndarray, Neighbors]:
    """The sites' ids in order, and the neighbours of each."""
    state, question = reader.state, options.question
    ids, positions = distinct_with_inverse(sites.ids)
    by_id = np.empty(len(ids), np.int64)
    by_id[positions] = np.arange(len(ids))
    points = np.ascontiguousarray(sites.rows.take(by_id, axis=0, mode="clip")[:, : state.space.dim])
    search.known_order = positions.astype(np.uint32)
    k, eps = max(1, min(question.k, search.sites)), state.eps if question.eps is None else question.eps
    return ids, search.nearest(Queries(state.query_rows(points)[0], ids), k, eps, question.max_distance)


def _batches_of(
    table: results.ResultTable, ids: np.ndarray, found: Neighbors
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
