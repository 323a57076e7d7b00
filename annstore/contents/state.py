"""An index as of one commit: its settings, and the engine's view of its segments."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.contents.cache import RecordCache
from annstore.contents.settings import Settings, trusting_manifest
from annstore.distances.catalogue import space_of_index
from annstore.distances.shapes import points_as_pieces, refuse_unless_for_shapes
from annstore.distances.space import ORDINARY, Distance, Faults, Space
from annstore.distances.units import Unit
from annstore.errors import CorruptIndexError
from annstore.notes import Warn, inform, warn
from annstore.storage import forks
from annstore.storage.ids import read_tombstones
from annstore.storage.manifest import Manifest, Segment, Tombstones
from annstore.storage.snapshot import Records
from annstore.tables.columns.axes import Axes
from annstore.tables.columns.layout import Column, Layout
from annstore.tables.plan.conversions import Conversion
from annstore.tables.plan.request import Purpose

if TYPE_CHECKING:
    from annstore.tables.stored.restore import Restorer

# A call needs room for the records that it is working on, even with the cache off.
_WORKING_CACHE = 2 << 20
_NO_IDS = np.empty(0, np.int64)
_OF_THE_LAYOUT = ("layout", "restorer", "has_boolean_labels")


def live_sites(segment: Segment) -> int:
    return segment.sites - sum(run.count for run in segment.tombstones)


def _space_of(settings: Settings, given: str | Distance | None) -> Space:
    space = space_of_index(settings.distance, settings.widths, given)
    return space if settings.axis_units is None else space.in_units(settings.axis_units)


class State:
    """Whatever still holds is taken over from the state before, the cache above all."""

    settings: Settings
    space: Space
    records: RecordCache
    _was_searched: bool
    _cache: engine.Cache

    def __init__(
        self, manifest: Manifest, distance: str | Distance | None, cache_bytes: int, previous: State | None
    ) -> None:
        self.manifest, self.forks, self.cache_bytes = manifest, forks.count, cache_bytes
        self._distance = distance
        self.sites = sum(map(live_sites, manifest.segments))
        self.first_uncommitted = manifest.next_segment
        # A handle gives each message once, however many small queries there are.
        self.warn: Warn = previous.warn if previous else lru_cache(warn)
        self.inform: Warn = previous.inform if previous else lru_cache(inform)
        # For the last frame that was queried, by the names and units of its columns.
        self.conversions: dict[object, Conversion] = {}
        self.searcher: engine.Searcher | None = None
        self._deleted: dict[tuple[Tombstones, ...], Ints] = {}
        self._searched: dict[Segment, engine.Segment] = {}
        with trusting_manifest():
            is_same = previous is not None and previous.manifest.settings is manifest.settings
            self.settings = (
                previous.settings if previous and is_same else Settings.from_json(manifest.settings)
            )
            self.eps = self.settings.diagram.eps
            if previous and (is_same or previous.settings.has_same_space_as(self.settings)):
                self.space = previous.space
                self._inherit_from(previous)
            else:
                self.space, previous = _space_of(self.settings, distance), None
                self._start_caches()
            checked = {segment.number for segment in previous.manifest.segments} if previous else ()
            for segment in manifest.segments:
                if segment.number not in checked:
                    self.engine_segment(segment)  # checks that it fits the distance

    def renewed(self, manifest: Manifest | None = None) -> State:
        """For another manifest, or for a forked child.

        No committed state may follow that of a transaction, whose segment numbers may be used again.
        """
        return State(manifest or self.manifest, self._distance, self.cache_bytes, self)

    def _inherit_from(self, previous: State) -> None:
        if (
            previous.settings.layout is self.settings.layout
            or previous.settings.layout == self.settings.layout
        ):
            vars(self).update(
                {name: vars(previous)[name] for name in _OF_THE_LAYOUT if name in vars(previous)}
            )
        segments = self.manifest.segments
        runs = [segment.tombstones for segment in segments]
        self._deleted = {key: ids for key, ids in previous._deleted.copy().items() if key in runs}
        # The cache keeps the branches of segments that are gone, so they must not come to crowd it.
        self._gone_sites: int = previous._gone_sites + previous._searched_sites_not_in(self.manifest)
        # A lock inside the cache may have been held by a thread that the fork left behind.
        if previous.forks != self.forks or self._gone_sites > self.sites // 2:
            self._start_caches()
            return
        self._cache, self.records, self._was_searched = (
            previous._cache,
            previous.records,
            previous._was_searched,
        )
        self.records.forget(set(previous.manifest.numbers()).difference(self.manifest.numbers()))
        # With what searches have learnt of their deletions.
        self._searched = {key: one for key, one in previous._searched.copy().items() if key in segments}

    def _start_caches(self) -> None:
        self._cache, self._gone_sites, self._was_searched = self._new_cache(), 0, False
        self.records = RecordCache(self.cache_bytes // 2, self._cache.lend)

    @cached_property
    def layout(self) -> Layout:
        layout = Layout.from_json(self.settings.layout)
        kinds = layout.shapes and layout.shapes.shapes, self.space.shapes and self.space.shapes["kind"]
        if (
            len(layout.of("ids")) != 1
            or kinds[0] != kinds[1]
            or any(layout.width(role) != width for role, width in self.space.widths.items())
        ):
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
        return axes.on_the_sphere() if self.space.traits.is_on_sphere else axes.within(np.array(self.bounds))

    @property
    def unit(self) -> Unit | None:
        """Of its distances, if that is known."""
        return self.space.unit or self.axes.unit_of_distances(self.space)

    @property
    def pieces(self) -> int:
        """Of its shapes, deleted ones too."""
        return sum(
            segment.details.pieces.rows for segment in self.manifest.segments if segment.details.pieces
        )

    @property
    def id_column(self) -> Column:
        assert self.layout.ids
        return self.layout.ids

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

    def deleted(self, snapshot: Records, segment: Segment) -> Ints:
        """The segment's deleted ids, sorted."""
        if not segment.tombstones:
            return _NO_IDS
        if segment.tombstones not in self._deleted:
            runs = [read_tombstones(snapshot, run) for run in segment.tombstones]
            self._deleted[segment.tombstones] = np.sort(np.concatenate(runs), kind="stable")  # a merge
        return self._deleted[segment.tombstones]

    def searcher_for(self, snapshot: Records) -> engine.Searcher:
        if self.searcher:
            return self.searcher
        for segment in self.manifest.segments:
            if segment not in self._searched:
                self._searched[segment] = self.engine_segment(segment, self.deleted(snapshot, segment))
        searcher = self.searcher_of([self._searched[segment] for segment in self.manifest.segments])
        self.searcher = searcher if self.cache_bytes else None
        return searcher

    def searcher_of(self, segments: list[engine.Segment]) -> engine.Searcher:
        """Of segments in the file."""
        self._was_searched = True
        return self._searcher(self._cache, segments) if self.cache_bytes else self.private_searcher(segments)

    def private_searcher(self, segments: list[engine.Segment]) -> engine.Searcher:
        """With a cache of its own, which goes when it does."""
        return self._searcher(self._new_cache(), segments)

    def searcher_for_shapes(self, searcher: engine.Searcher) -> engine.Searcher:
        """One of the same segments, for queries that are shapes. Among points it has a cache of its own."""
        refuse_unless_for_shapes(self.space)
        return (
            searcher if self.space.shapes else searcher.through(self._new_cache(points_as_pieces(self.space)))
        )

    def searcher_with_plain_limit(self, searcher: engine.Searcher, is_of_file: bool) -> engine.Searcher:
        """One of the same segments. Its leaves are laid out otherwise, so it takes a share of the cache."""
        key, budget = (0, "plain limit"), self.cache_bytes // 4
        manifest, cache = self.records.get(key) or (None, None)
        if not (is_of_file and cache and manifest is self.manifest):
            cache = self._new_cache(self.space.make_geometry(has_plain_limit=True), budget)
            if is_of_file:
                self.records.put(key, (self.manifest, cache), max(budget, _WORKING_CACHE))
        return searcher.through(cache)

    def engine_segment(
        self, segment: Segment, deleted: Ints | None = None, matching: engine.IdSet | None = None
    ) -> engine.Segment:
        """As searches see it. Where the sites are shapes, its tree is that of their pieces."""
        details = segment.details
        tree, cells, groups = details.pieces or details.tree, details.diagram, details.groups
        if bool(details.pieces) != bool(self.space.shapes):
            raise CorruptIndexError("the manifest is damaged: it and a segment disagree on shapes")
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
            details.tree.leaves_before_eps,
            diagram,
            deleted,
            matching,
            segment.id_root,
        )

    def _searcher(self, cache: engine.Cache, segments: list[engine.Segment]) -> engine.Searcher:
        return engine.Searcher(cache, tuple(segments), self.space.result_width)

    def _searched_sites_not_in(self, later: Manifest) -> int:
        numbers = {segment.number for segment in later.segments}
        gone = [segment.sites for segment in self.manifest.segments if segment.number not in numbers]
        return sum(gone) if self._was_searched else 0

    def _new_cache(self, geometry: engine.Geometry | None = None, budget: int | None = None) -> engine.Cache:
        budget = max(self.cache_bytes if budget is None else budget, _WORKING_CACHE)
        return engine.Cache(
            geometry or self.space.searched.geometry, budget, keeps_sites=self.space.result_width > 0
        )
