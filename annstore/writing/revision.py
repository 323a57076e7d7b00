"""One call's change to an index: the sites that it drops, the segment that it adds, and the merges."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.construct.job import Resources
from annstore.construct.new_segment import SMALL_SITES, NewSegment
from annstore.contents.rows import SiteReader, without
from annstore.contents.state import live_sites
from annstore.storage import ids as id_records
from annstore.storage import records
from annstore.storage.manifest import Manifest, Segment, Tombstones
from annstore.storage.writer import BaseWriter
from annstore.tables.columns.layout import Layout
from annstore.writing.marked_ids import MarkedIds

# A new segment takes in the last one if that has no more than so many times its bytes. A large factor keeps
# the segments few, and a small one rewrites each row less often.
_GROWTH, _GROWTH_OF_SMALL = 8, 2
# It always takes in one of no more bytes than this, since any commit writes several pages.
_TINY_BYTES = 1 << 13
# A segment is rebuilt once this share of it is deleted.
_MAX_DEAD_SHARE = 0.25
# In the cache: the sites of the last tiny segment written, which the next add takes in. They are known by the
# very object of its details, as its number may be used again after a rollback.
_LAST_SMALL = 0, "last small segment"


class Revision:
    """It writes records that nothing refers to. Nothing changes unless its manifest is committed."""

    def __init__(self, writer: BaseWriter, reader: SiteReader, resources: Resources) -> None:
        self._writer, self.reader, self.resources = writer, reader, resources
        self.state = state = reader.state
        self._settings, self._layout, self._next_id = state.settings, state.layout, state.manifest.next_id
        self._segments = list(state.manifest.segments)
        self._dropped: dict[int, MarkedIds] = {}  # by segment
        self._has_new_segment = False

    def new_segment(self, layout: Layout | None = None, resources: Resources | None = None) -> NewSegment:
        """`layout` may be wider than the index's, which then becomes it."""
        self._layout = layout or self._layout
        return NewSegment(self.state.space, self._writer, self._layout, resources or self.resources)

    def drop(self, sorted_ids: Ints) -> Ints:
        """Drop those of the ids that are alive, and return them. None may have been dropped already."""
        dropped = [sorted_ids[:0]]
        for segment, here, _ in self.reader.locate(sorted_ids):
            dropped.append(sorted_ids[here])
            self.drop_from(segment, dropped[-1])
        return np.concatenate(dropped)

    def drop_from(self, segment: Segment, live_ids: Ints) -> None:
        if len(live_ids):
            self._dropped.setdefault(segment.number, MarkedIds(self.state.manifest.next_id)).add(live_ids)

    def append(self, new: NewSegment) -> None:
        """Finish it as the newest segment, with the sites of those before it that are not much larger."""
        is_first, next_id = not (self._segments or self._next_id), new.next_id(0)
        self._next_id = next_id if is_first else max(self._next_id, next_id)
        if self._layout is not self.state.layout and self._layout != self.state.layout:
            self._settings = replace(self._settings, layout=self._layout.to_json())
        if not self._segments:
            self._settings = replace(self._settings, distance=self.state.space.describe(new.spill().sample))
        while self._segments:
            growth = _GROWTH if new.count > SMALL_SITES else _GROWTH_OF_SMALL
            if self.bytes_of(self._segments[-1]) > max(_TINY_BYTES, growth * new.bytes):
                break
            self._pour(self._segments.pop(), new)
        self._finish_last(new)

    def compact(self) -> None:
        with self.new_segment() as new:
            while self._segments:
                self._pour(self._segments.pop(0), new)
            self._finish_last(new)

    def manifest(self) -> Manifest | None:
        """Write what the dropped sites need, and return the new state. None if nothing has changed."""
        if not (self._dropped or self._has_new_segment):
            return None
        segments: list[Segment] = []
        for segment in self._segments:
            if segment.number not in self._dropped:
                segments.append(segment)
            elif self._alive(segment) >= (1 - _MAX_DEAD_SHARE) * segment.sites:
                segments.append(self._with_tombstones(segment))
            elif self._alive(segment):
                with self.new_segment() as new:
                    self._pour(segment, new)
                    segments += new.finish(self._settings.diagram, is_alone=len(self._segments) == 1)
        before = self.state.manifest
        settings = before.settings if self._settings is self.state.settings else self._settings.to_json()
        return replace(before, settings=settings, segments=tuple(segments), next_id=self._next_id)

    def bytes_of(self, segment: Segment) -> int:
        """Of its live sites, before compression."""
        each: float = 8 * (1 + self.state.space.stored_width)
        if segment.format >= 3 or not self.state.layout.has_kept:
            each += segment.details.kept_bytes / segment.sites
        else:
            from annstore.contents.kept_columns import KeptColumns

            each += KeptColumns(self.reader).bytes_per_site_of(segment)
        return int(each * self._alive(segment))

    def _alive(self, segment: Segment) -> int:
        dropped = self._dropped.get(segment.number)
        return live_sites(segment) - (dropped.count if dropped else 0)

    def _pour(self, segment: Segment, new: NewSegment) -> None:
        reader, dropped = self.reader, self._dropped.get(segment.number)

        def are_dead(ids: Ints) -> np.ndarray:
            is_deleted = reader.are_deleted(segment, ids)
            return is_deleted | dropped.have(ids) if dropped else is_deleted

        if not self._alive(segment):
            return
        tail = self.state.records.get(_LAST_SMALL)
        if tail and tail[0] is segment.details:
            new.take(without([tail[1]], are_dead) if dropped or segment.tombstones else [tail[1]])
            return
        if not self.state.layout.has_kept:
            new.take(without(reader.in_tree_order(segment), are_dead))
            return
        with closing(reader.in_id_order(segment, self.resources.memory // 2)) as sites:
            new.take(without(sites, are_dead))

    def _finish_last(self, new: NewSegment) -> None:
        is_alone, self._has_new_segment = not self._segments, True
        if is_alone:  # All segments must have the same units, so only then can they change.
            self._settings = replace(self._settings, axis_units=new.spill().fit_units())
        self._segments += new.finish(self._settings.diagram, is_alone)
        if new.written and new.bytes <= _TINY_BYTES:
            own = new.written.copy()  # Its kept columns may still lie in the caller's arrays.
            self.state.records.put(_LAST_SMALL, (self._segments[-1].details, own), 4 * _TINY_BYTES)

    def _with_tombstones(self, segment: Segment) -> Segment:
        """Runs merge like a binary counter, so a delete rewrites few old tombstones."""
        runs, parts = list(segment.tombstones), [self._dropped[segment.number].sorted()]
        while runs and runs[-1].count <= 2 * sum(map(len, parts)):
            parts.append(id_records.read_tombstones(self.reader.snapshot, runs.pop()))
        ids, number = np.sort(np.concatenate(parts)), self._writer.reserve()
        size = id_records.TOMBSTONES_PER_RECORD
        payloads = (engine.encode_ids(ids[start : start + size]) for start in range(0, len(ids), size))
        self._writer.append(
            number, ((node, records.pack(number, node, payload)) for node, payload in enumerate(payloads))
        )
        return replace(segment, tombstones=(*runs, Tombstones(number, len(ids))))
