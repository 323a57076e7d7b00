"""Changes to an index. Each writes records that nothing refers to, then switches the manifest."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.construct.job import Resources, running
from annstore.construct.segment import SegmentBuilder
from annstore.contents.rows import SiteReader, refuse_absent
from annstore.contents.state import live_sites
from annstore.errors import InputError
from annstore.notes import counted, inform, warn
from annstore.storage import ids as id_records
from annstore.storage import records
from annstore.storage.manifest import Segment, Tombstones
from annstore.storage.writer import BaseWriter
from annstore.tables.columns.names import listing
from annstore.tables.sources import Source

# A segment this small is rebuilt by the next add, and gets no diagram beside a larger one.
_SMALL_SEGMENT = 1024
# Each segment is this many times the size of the next, so there are few of them.
_GROWTH = 8
# A segment is rebuilt once this share of it is deleted.
_MAX_DEAD_SHARE = 0.25


class Change:
    """One atomic change, made under the writer's lock."""

    def __init__(self, writer: BaseWriter, reader: SiteReader, path: str, resources: Resources) -> None:
        self._writer, self._reader, self._path, self._resources = writer, reader, path, resources
        self._state = reader.state
        self._manifest, self._settings = self._state.manifest, self._state.settings
        self._segments = list(self._manifest.segments)
        self._layout = self._state.layout
        # By segment, the ids that this change deletes.
        self._doomed: dict[int, list[Ints]] = {}

    def add(self, source: Source, replacing: bool, skip_bad_rows: bool) -> int:
        plan = source.plan
        own = {*self._state.space.widths, *(column.role for column in self._layout.of("groups"))}
        for role in own ^ {*plan.widths, *(["groups"] if plan.has_groups else [])}:
            if role not in own:
                raise InputError(f"the index's sites have no {role}, so new ones cannot have them either")
            names = listing([column.name for column in self._layout.of(role)])
            raise InputError(
                f"the index's sites have {role}, so new ones need them too: give {role} (--{role}), or a "
                f"table with {names}"
            )
        if replacing and not plan.has_ids:
            warn(
                "replace=True replaces nothing, as these sites have no ids; they get new ones, "
                "unless ids (--ids) names theirs"
            )
        self._layout = plan.layout
        with self._building() as builder:
            builder.read(source, self._manifest.next_id, skip_bad_rows, self._state.scale)
            added, replaced = builder.count, 0
            if not added:
                return 0
            for chunk in builder.chunks if plan.has_ids else ():
                present = self._doom(np.unique(chunk.load_ids(builder.job)))
                replaced += len(present)
                if len(present) and not replacing:
                    raise InputError(
                        f"the index already has a site with the id {present[0]}; replace=True would "
                        "replace it"
                    )
            self._settings = replace(self._settings, layout=self._layout.to_json())
            next_id = builder.next_id(0)
            if self._segments or self._manifest.next_id:
                next_id = max(next_id, self._manifest.next_id)
            if not self._segments:
                self._settings = replace(self._settings, distance=self._state.space.describe(builder.sample))
            self._manifest = replace(self._manifest, next_id=next_id)
            while self._segments and self._alive(self._segments[-1]) <= max(
                _SMALL_SEGMENT, _GROWTH * builder.count
            ):
                self._pour(self._segments.pop(), builder)
            if not self._segments:
                self._fit_units(builder)
            self._segments += self._finish(builder, is_alone=not self._segments)
        self._commit()
        if replacing:
            inform(f"Replaced {counted(replaced, 'site')}")
        for table in plan.tables if replaced else ():
            kept = [pick.name for pick in table.picks if pick.column.role == "keep"]
            if lacking := plan.layout.lacking(kept):
                warn(
                    f"the new rows lack the kept {listing(lacking)}, "
                    "which is now null in the sites that they replaced; add them again with it"
                )
                break
        return added

    def delete(self, ids: Ints) -> int:
        ids = np.unique(ids)
        refuse_absent(ids[~id_records.among(self._doom(ids), ids)])
        if len(ids):
            self._commit()
        return len(ids)

    def compact(self) -> None:
        with self._building() as builder:
            for segment in self._segments:
                self._pour(segment, builder)
            self._fit_units(builder)
            self._segments = list(builder.finish(self._settings.diagram))
        self._commit()

    def _doom(self, sorted_ids: Ints) -> Ints:
        """Mark those of the ids that are present, and return them."""
        is_present = np.zeros(len(sorted_ids), bool)
        for segment, here, _ in self._reader.locate(sorted_ids):
            self._doomed.setdefault(segment.number, []).append(sorted_ids[here])
            is_present[here] = True
        return sorted_ids[is_present]

    def _alive(self, segment: Segment) -> int:
        return live_sites(segment) - sum(map(len, self._doomed.get(segment.number, ())))

    @contextmanager
    def _building(self) -> Iterator[SegmentBuilder]:
        with running(self._state.space, self._path, self._writer.reserve(), self._resources) as runner:
            yield SegmentBuilder(runner, self._writer, self._layout, self._resources.progress)

    def _pour(self, segment: Segment, builder: SegmentBuilder) -> None:
        reader = self._reader
        deleted = np.sort(
            np.concatenate(
                [self._state.deleted(reader.snapshot, segment), *self._doomed.get(segment.number, ())]
            )
        )
        if not self._layout.has_kept:
            builder.take(reader.in_tree_order(segment, deleted))
            return
        with closing(reader.in_id_order(segment, deleted, self._path, self._resources.memory // 2)) as sites:
            builder.take(sites)

    def _fit_units(self, builder: SegmentBuilder) -> None:
        """Only for a segment that replaces all the others."""
        self._settings = replace(self._settings, axis_units=builder.fit_units())

    def _finish(self, builder: SegmentBuilder, is_alone: bool) -> tuple[Segment, ...]:
        request = self._settings.diagram
        is_small = builder.count <= _SMALL_SEGMENT and not is_alone
        if is_small and request.mode is not True:
            request = replace(request, mode=False)
        return builder.finish(request, wants_tau=not is_small)

    def _commit(self) -> None:
        segments: list[Segment] = []
        for segment in self._segments:
            if segment.number not in self._doomed:
                segments.append(segment)
            elif self._alive(segment) >= (1 - _MAX_DEAD_SHARE) * segment.sites:
                segments.append(self._with_tombstones(segment))
            else:
                with self._building() as builder:
                    self._pour(segment, builder)
                    segments += self._finish(builder, is_alone=len(self._segments) == 1)
        self._writer.commit(
            replace(self._manifest, settings=self._settings.to_json(), segments=tuple(segments))
        )

    def _with_tombstones(self, segment: Segment) -> Segment:
        """Runs merge like a binary counter, so a delete rewrites few old tombstones."""
        runs, parts = list(segment.tombstones), self._doomed[segment.number]
        while runs and runs[-1].count <= 2 * sum(map(len, parts)):
            parts.append(id_records.read_tombstones(self._reader.snapshot, runs.pop()))
        ids, number = np.sort(np.concatenate(parts)), self._writer.reserve()
        size = id_records.TOMBSTONES_PER_RECORD
        payloads = (engine.encode_ids(ids[start : start + size]) for start in range(0, len(ids), size))
        self._writer.append(
            number, ((node, records.pack(number, node, payload)) for node, payload in enumerate(payloads))
        )
        return replace(segment, tombstones=(*runs, Tombstones(number, len(ids))))
