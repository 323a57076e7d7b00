"""Turns a caller's query arguments into a search."""

from typing import Any

import numpy as np

from annstore.api import arguments
from annstore.api.rows import SiteReader
from annstore.api.state import State
from annstore.arrays import Floats
from annstore.bindings import engine
from annstore.errors import InputError
from annstore.search.batches import Search
from annstore.search.host import Host
from annstore.storage.snapshot import Snapshot

# Up to this many allowed sites get a tree of their own, rather than being sought among the rest.
_MAX_GATHERED = 4096


def begin_search(
    state: State, snapshot: Snapshot, allow: Any = None, exclude: Any = None, workers: Any = 1
) -> Search:
    allowed = None if allow is None else np.unique(arguments.id_array(allow, "allow"))
    excluded = None if exclude is None else np.unique(arguments.id_array(exclude, "exclude"))
    workers = arguments.worker_count(workers)
    if allowed is None or len(allowed) > min(_MAX_GATHERED, state.sites // 16):
        return Search(
            state.space,
            state.searcher_for(snapshot),
            Host(snapshot.read),
            state.sites,
            allowed,
            excluded,
            workers,
        )
    ids, rows = SiteReader(state, snapshot).present(allowed)
    geometry, segments, payloads = state.space.geometry, [], list[bytes]()
    if len(ids):
        tree, payloads, _ = engine.build_tree(geometry, Host(), ids, state.space.whole_sites(rows), 0)
        segments.append(engine.Segment(geometry, 0, tree.root, len(payloads)))
    host = Host(lambda segment, node: payloads[node])
    return Search(state.space, state.private_searcher(segments), host, len(ids), None, excluded, workers)


def checked_queries(state: State, points: Any) -> tuple[Floats, bool]:
    """The points as the engine takes them, and whether one was given alone."""
    rows, is_single = arguments.point_rows(points, state.space.dim)
    queries, faults = state.space.query_rows(rows)
    if faults:
        raise InputError(f"row {min(faults)} of the queries: {faults[min(faults)].cause}")
    return queries, is_single


def checked_limits(state: State, k: Any, eps: Any, max_distance: Any) -> tuple[int, float, float]:
    return (
        arguments.whole_number(k, "k", 1, arguments.MAX_K),
        state.eps if eps is None else arguments.number(eps, "eps", 0, 1),
        arguments.number(max_distance, "max_distance", 0, np.inf),
    )
