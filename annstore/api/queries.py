"""Turns a caller's query arguments into a search."""

from typing import Any

import numpy as np

from annstore.api import arguments
from annstore.api.points import in_index_axes
from annstore.api.rows import SiteReader
from annstore.api.state import State
from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.distances.results import Neighbors
from annstore.errors import InputError
from annstore.search.batches import Search
from annstore.search.host import Host
from annstore.storage.details import leaves_before_eps
from annstore.storage.environment import Environment
from annstore.storage.ids import distinct
from annstore.storage.snapshot import NewestRecords, Snapshot

# Up to this many allowed sites get a tree of their own, rather than being sought among the rest.
_MAX_GATHERED = 4096


def begin_search(
    state: State, snapshot: Snapshot, allow: Any = None, exclude: Any = None, workers: Any = 1
) -> Search:
    allowed, excluded = _filter_ids(state, allow, "allow"), _filter_ids(state, exclude, "exclude")
    workers = arguments.worker_count(workers)
    if allowed is not None and len(allowed) <= min(_MAX_GATHERED, state.sites // 16):
        searcher, host, sites = _gather(state, snapshot, allowed)
        allowed = None
    else:
        searcher, host, sites = state.searcher_for(snapshot), Host.reading(snapshot), state.sites
    is_restricted = allowed is not None or excluded is not None
    restriction = engine.Restriction(searcher, allowed, excluded) if is_restricted else None
    return Search(state.space, searcher, host, sites, restriction, workers)


def _filter_ids(state: State, given: Any, name: str) -> Ints | None:
    if given is None:
        return None
    ids = arguments.shaped_ids(given, name)
    if ids.ndim > 1 and len(ids) > 1:
        state.say(f"{name} has rows, but all its ids count for every query; skip gives each query its own")
    return distinct(ids.ravel())


def small_calls(state: State, snapshot: Snapshot, environment: Environment) -> engine.SmallCalls | None:
    """What answers a few points natively until the next commit, unless Python has a part in each answer."""
    space = state.space
    watch = state.cache_bytes and space.is_native and environment.watch(state.manifest)
    if not watch:
        return None
    host, domain = Host.reading(NewestRecords(environment)), (space.low.tolist(), space.high.tolist())
    watched, commit = np.asarray(watch[0]), watch[1]
    return engine.SmallCalls(
        state.searcher_for(snapshot), host, Neighbors, state.eps, *domain, space.tiny, watched, commit
    )


def _gather(state: State, snapshot: Snapshot, sorted_ids: Ints) -> tuple[engine.Searcher, Host, int]:
    """A site tree in memory, of those of the ids that the index has."""
    ids, rows = SiteReader(state, snapshot).present(sorted_ids)
    geometry, segments, payloads = state.space.geometry, [], list[bytes]()
    if len(ids):
        tree, payloads, _ = engine.build_tree(geometry, Host(), ids, state.space.whole_sites(rows), 0)
        segments.append(
            engine.Segment(geometry, 0, tree.root, len(payloads), leaves_before_eps(state.space.dim))
        )
    return state.private_searcher(segments), Host(lambda segment, node: payloads[node]), len(ids)


def checked_queries(state: State, points: Any) -> tuple[Floats, bool]:
    """The points as the engine takes them, and whether one was given alone."""
    rows, is_single = in_index_axes(state, points)
    queries, faults = state.query_rows(rows)
    if faults:
        raise InputError(f"row {min(faults)} of the queries: {faults[min(faults)].cause}")
    return queries, is_single


def checked_limits(state: State, k: Any, eps: Any, max_distance: Any) -> tuple[int, float, float]:
    return (
        arguments.whole_number(k, "k", 1, arguments.MAX_K),
        state.eps if eps is None else arguments.number(eps, "eps", 0, 1),
        arguments.number(max_distance, "max_distance", 0, np.inf),
    )
