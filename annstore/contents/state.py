"""An index as of one commit: its settings, and the engine's view of its segments."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.contents.settings import Settings, trusting_manifest
from annstore.distances.catalogue import space_of_index
from annstore.distances.space import ORDINARY, Distance, Faults, Space
from annstore.errors import CorruptIndexError
from annstore.notes import Warn, inform, warn
from annstore.storage import forks
from annstore.storage.ids import read_tombstones
from annstore.storage.manifest import Manifest, Segment, Tombstones
from annstore.storage.snapshot import Snapshot
from annstore.tables.columns.axes import Axes
from annstore.tables.columns.layout import Layout
from annstore.tables.plan.conversions import Conversion
from annstore.tables.plan.request import Purpose

if TYPE_CHECKING:
    from annstore.tables.stored.restore import Restorer

# A call needs room for the records that it is working on, even with the cache off.
_WORKING_CACHE = 2 << 20
_NO_IDS = np.empty(0, np.int64)


def live_sites(segment: Segment) -> int:
    return segment.sites - sum(run.count for run in segment.tombstones)


def _space_of(settings: Settings, given: str | Distance | None) -> Space:
    space = space_of_index(settings.distance, settings.widths, given)
    return space if settings.axis_units is None else space.in_units(settings.axis_units)


class State:
    """Whatever still holds is taken over from the state before, the cache above all."""

    settings: Settings
    space: Space
    _cache: engine.Cache

    def __init__(
        self, manifest: Manifest, distance: str | Distance | None, cache_bytes: int, previous: State | None
    ) -> None:
        self.manifest, self.forks, self.cache_bytes = manifest, forks.count, cache_bytes
        self.sites = sum(map(live_sites, manifest.segments))
        # A handle gives each message once, however many small queries there are.
        self.warn: Warn = previous.warn if previous else lru_cache(warn)
        self.inform: Warn = previous.inform if previous else lru_cache(inform)
        # For the last frame that was queried, by the names and units of its columns.
        self.conversions: dict[object, Conversion] = {}
        self.searcher: engine.Searcher | None = None
        self._deleted: dict[tuple[Tombstones, ...], Ints] = {}
        self._searched: dict[Segment, engine.Segment] = {}
        with trusting_manifest():
            self.settings = Settings.from_json(manifest.settings)
            self.eps = self.settings.diagram.eps
            is_same = previous is not None and previous.settings.has_same_space_as(self.settings)
            self.space = previous.space if previous and is_same else _space_of(self.settings, distance)
            # A lock inside the cache may have been held by a thread that the fork left behind.
            heir = previous if previous and is_same and previous.forks == self.forks else None
            # The cache keeps the branches of segments that are gone, so they must not come to crowd it.
            self._gone_sites: int = heir._gone_sites + heir._sites_not_in(manifest) if heir else 0
            if heir and self._gone_sites <= self.sites // 2:
                self._cache = heir._cache
            else:
                self._cache, self._gone_sites = self._new_cache(), 0
            for segment in manifest.segments:
                self.engine_segment(segment)  # checks that it fits the distance
        if previous:
            runs = {segment.tombstones for segment in manifest.segments}
            self._deleted = {key: ids for key, ids in previous._deleted.copy().items() if key in runs}
        if heir:  # with what searches have learnt of their deletions
            self._searched = {
                key: one for key, one in heir._searched.copy().items() if key in manifest.segments
            }

    @cached_property
    def layout(self) -> Layout:
        layout = Layout.from_json(self.settings.layout)
        if any(layout.width(role) != width for role, width in self.space.widths.items()):
            raise CorruptIndexError("the index's list of columns does not match its sites")
        return layout

    @cached_property
    def bounds(self) -> list[list[float]]:
        """The low and the high corner of the sites, deleted ones too. Empty if there are none."""
        corners = np.array(
            [corner for segment in self.manifest.segments for corner in segment.details.bounds], float
        )
        return [corners.min(axis=0).tolist(), corners.max(axis=0).tolist()] if len(corners) else []

    @property
    def scale(self) -> float:
        return float(np.abs(self.bounds).max(initial=0))

    def query_rows(self, points: Floats) -> tuple[Floats, Faults]:
        """As the space's, but tiny magnitudes count as 0 unless the sites are tiny too."""
        queries, faults = self.space.query_rows(points)
        served = self.space.without_tiny(points) if faults and self.scale >= ORDINARY else None
        return (queries, faults) if served is None else self.space.query_rows(served)

    @cached_property
    def axes(self) -> Axes:
        axes = Axes.of(self.layout.of("coords"))
        return axes.on_the_sphere() if self.space.name == "geographic" else axes.within(np.array(self.bounds))

    def purpose(self, are_queries: bool, is_join: bool = False) -> Purpose:
        """Of a table that is put to this index, or added to it."""
        return Purpose(are_queries, self.layout, self.axes, is_join=is_join)

    @cached_property
    def has_boolean_labels(self) -> bool:
        from annstore.tables.stored.restore import GROUPS

        return str(self.restorer.kept_types[GROUPS]) == "bool"

    @cached_property
    def restorer(self) -> Restorer:
        from annstore.tables.stored.restore import Restorer

        return Restorer(self.layout)

    def deleted(self, snapshot: Snapshot, segment: Segment) -> Ints:
        """The segment's deleted ids, sorted."""
        if not segment.tombstones:
            return _NO_IDS
        if segment.tombstones not in self._deleted:
            runs = [read_tombstones(snapshot, run) for run in segment.tombstones]
            self._deleted[segment.tombstones] = np.sort(np.concatenate(runs))
        return self._deleted[segment.tombstones]

    def searcher_for(self, snapshot: Snapshot) -> engine.Searcher:
        if self.searcher:
            return self.searcher
        for segment in self.manifest.segments:
            if segment not in self._searched:
                self._searched[segment] = self.engine_segment(segment, self.deleted(snapshot, segment))
        segments = [self._searched[segment] for segment in self.manifest.segments]
        if not self.cache_bytes:
            return self.private_searcher(segments)
        self.searcher = self._searcher(self._cache, segments)
        return self.searcher

    def private_searcher(self, segments: list[engine.Segment]) -> engine.Searcher:
        """With a cache of its own, which goes when it does."""
        return self._searcher(self._new_cache(), segments)

    def engine_segment(self, segment: Segment, deleted: Ints | None = None) -> engine.Segment:
        tree, cells, groups = segment.details.tree, segment.details.diagram, segment.details.groups
        if len(segment.details.bounds[0]) != self.space.dim:
            raise CorruptIndexError("the manifest is damaged: a segment's bounds have the wrong dimension")
        diagram = (
            engine.Diagram(
                cells.roots,
                cells.records,
                cells.low,
                cells.high,
                cells.centre,
                cells.radius,
                cells.eps,
                is_mostly_exact=2 * cells.exact_leaves >= cells.leaves,
            )
            if cells
            else None
        )
        return engine.Segment(
            self.space.geometry,
            segment.number,
            tree.root,
            tree.records + (groups.tree_records if groups else 0),
            tree.leaves_before_eps,
            diagram,
            deleted,
        )

    def _searcher(self, cache: engine.Cache, segments: list[engine.Segment]) -> engine.Searcher:
        return engine.Searcher(cache, tuple(segments), self.space.result_width)

    def _sites_not_in(self, later: Manifest) -> int:
        numbers = {segment.number for segment in later.segments}
        return sum(segment.sites for segment in self.manifest.segments if segment.number not in numbers)

    def _new_cache(self) -> engine.Cache:
        budget = max(self.cache_bytes, _WORKING_CACHE)
        return engine.Cache(self.space.geometry, budget, keeps_sites=self.space.result_width > 0)
