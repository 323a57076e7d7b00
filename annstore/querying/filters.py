"""Searches among the sites that satisfy a `where`.

A segment never changes, so the set of its sites that match is found once, and kept in the cache. Where few
match, they get site trees of their own, in memory. That choice depends on the file and the call alone.
"""

from __future__ import annotations

import pickle
from collections.abc import Hashable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.contents.lookups import Lookups
from annstore.contents.rows import SiteReader
from annstore.contents.state import State
from annstore.errors import InputError
from annstore.options.calls import Where
from annstore.search.host import Host
from annstore.storage.details import leaves_before_eps
from annstore.storage.manifest import Manifest, Segment
from annstore.tables.columns.layout import Layout

# Sites get trees of their own if they are no more than this share of all, and take no more bytes than this.
_FEW_SHARE, _FEW_BYTES = 1 / 16, 1 << 22
# A tree in memory takes so many times the bytes of its sites, once it is decoded too.
_COPIES_IN_MEMORY = 5
_FIXED_BYTES = 1 << 12
_SEARCHER_BYTES = 1 << 16
_DEAD_GROUND_BYTES = 8  # for each record of a tree
_SORTING_BYTES = 1 << 26  # for a filter on coordinates or weights, which are stored in the tree's order


@dataclass
class _Matches:
    """The sites of one segment that match, deleted ones too."""

    ids: engine.IdSet
    listed: Ints | None  # if they are few
    tree: tuple[int, list[bytes]] | None = None  # its root and its records, once it is needed


@dataclass
class FilteredSites:
    """The matching sites of one commit, ready to be searched."""

    manifest: Manifest
    layout: Layout
    matches: dict[int, _Matches]
    segments: dict[tuple[Segment, bool], engine.Segment]  # with what searches have learnt of them
    searcher: engine.Searcher
    host: Host | None  # if they are in memory
    count: int
    small_calls: engine.SmallCalls | None = None

    def host_for(self, lookups: Lookups) -> Host:
        return Host(self.host.read) if self.host else Host.reading(lookups.records)


def cached_sites(state: State, where: object) -> FilteredSites | None:
    """If that text or that very object has been used on this commit, without groups."""
    key: Hashable = where
    if type(where) is not str:
        alias = state.records.get((0, ("expression", id(where))))
        key = alias and alias[1]
    sites: FilteredSites | None = state.records.get((0, ("where", key, False)))
    return sites if sites is not None and sites.manifest is state.manifest else None


def filtered_sites(reader: SiteReader, where: Where, has_groups: bool) -> FilteredSites:
    """A group has its own trees in the file, so those are always the ones to search."""
    state, identity = reader.state, _identity_of(reader.state, where)
    key = 0, ("where", identity, has_groups)
    earlier: FilteredSites | None = state.records.get(key)
    if earlier and earlier.manifest is state.manifest:
        return earlier
    if earlier and earlier.layout is not state.layout:  # A column's type may have changed.
        earlier = None
    matches = _matches(reader, where, earlier.matches if earlier else {})
    count, segments = sum(len(each.ids) for each in matches.values()), state.manifest.segments
    is_few = count <= min(_most_listed(state), _FEW_SHARE * sum(segment.sites for segment in segments))
    in_memory, searched = is_few and not has_groups, {}
    for segment in segments:
        own = matches[segment.number]
        if len(own.ids) or not in_memory:
            known = earlier.segments.get((segment, in_memory)) if earlier else None
            searched[segment, in_memory] = known or _searched(reader, segment, own, in_memory)

    size = _FIXED_BYTES + len(identity) + sum(each.ids.nbytes for each in matches.values())
    size += sum(each.listed.nbytes for each in matches.values() if each.listed is not None)
    size += sum(len(payload) for each in matches.values() if each.tree for payload in each.tree[1])
    size += sum(8 * run.count for segment in segments for run in segment.tombstones)
    if in_memory:
        size += _SEARCHER_BYTES + _COPIES_IN_MEMORY * 8 * (1 + state.space.geometry.site_width) * count
        trees = {number: each.tree[1] for number, each in matches.items() if each.tree}
        searcher, host = (
            state.private_searcher(list(searched.values())),
            Host(lambda segment, node: trees[segment][node]),
        )
    else:
        size += _DEAD_GROUND_BYTES * sum(
            (segment.details.pieces or segment.details.tree).records for segment in segments
        )
        searcher, host = state.searcher_of(list(searched.values())), None
    sites = FilteredSites(
        state.manifest, state.layout, matches, searched, searcher, host, min(count, state.sites)
    )
    state.records.put(key, sites, size)
    return sites


def _identity_of(state: State, where: Where) -> str | bytes:
    """An expression is known by all its bytes, since its text is abbreviated."""
    if isinstance(where.given, str):
        return where.given
    key = 0, ("expression", id(where.given))
    if (alias := state.records.get(key)) is None:
        try:
            alias = where.given, pickle.dumps(where.given)  # Holding the object keeps its `id` its own.
        except (NotImplementedError, ValueError) as error:
            raise InputError(f"where must refer to columns by name, and be serialisable: {error}") from None
        state.records.put(key, alias, 3 * len(alias[1]))
    return alias[1]


def _most_listed(state: State) -> int:
    """Shapes may be of any size, so they get no trees of their own."""
    return 0 if state.space.shapes else _FEW_BYTES // (8 * (1 + state.space.stored_width))


def _matches(reader: SiteReader, where: Where, known: dict[int, _Matches]) -> dict[int, _Matches]:
    from annstore.contents.matching import Condition

    state, matches = reader.state, {}
    is_new = [segment.number not in known for segment in state.manifest.segments]
    condition = Condition(state, where.given) if any(is_new) or not known else None
    for segment in state.manifest.segments:
        if segment.number in known or condition is None:
            matches[segment.number] = known[segment.number]
            continue
        ids, listed = engine.IdSet(), [np.empty(0, np.int64)]
        with closing(condition.matching_ids(reader, segment, _SORTING_BYTES)) as runs:
            for run in runs:
                ids.append(run)
                listed = [*listed, run] if len(ids) <= _most_listed(state) else []
        matches[segment.number] = _Matches(ids, np.concatenate(listed) if listed else None)
    return matches


def _searched(reader: SiteReader, segment: Segment, matches: _Matches, in_memory: bool) -> engine.Segment:
    state = reader.state
    if not in_memory:
        return state.engine_segment(segment, state.deleted(reader.snapshot, segment), matches.ids)
    ids, geometry = matches.listed, state.space.geometry
    assert ids is not None
    if matches.tree is None:
        rows = reader.rows_in(segment, ids, reader.leaves_of(segment, segment.id_root, ids))
        top, payloads, _ = engine.build_tree(geometry, Host(), ids, state.space.whole_sites(rows), 0)
        matches.tree = top.root, payloads
    root, payloads = matches.tree
    deleted = ids[reader.are_deleted(segment, ids)]
    return engine.Segment(
        geometry, segment.number, root, len(payloads), leaves_before_eps(state.space.dim), None, deleted
    )
