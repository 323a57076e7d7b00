"""The sites of a new segment. They are held in memory while they are few, and spilled once they are not."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.construct import intake
from annstore.construct.diagram_plan import DiagramRequest, why_not_for_one_use
from annstore.construct.intake import Chunk, Reading, Sites
from annstore.construct.job import Resources, region_size, running
from annstore.construct.lookups import RepeatedIdError
from annstore.construct.segment import SegmentBuilder
from annstore.construct.small import write_small
from annstore.distances.space import Space
from annstore.errors import InputError
from annstore.storage.manifest import Segment
from annstore.storage.writer import BaseWriter
from annstore.tables.columns.layout import Layout
from annstore.tables.sources import Source

# A segment of no more sites gets no diagram beside a larger one.
SMALL_SITES = 1024
_HELD_BYTES = 1 << 20
_SAMPLE_SITES = 64


class NewSegment(ExitStack):
    """Take in sites with `read` and then `take`, and `finish`. Leaving its `with` removes any spill files."""

    def __init__(self, space: Space, writer: BaseWriter, layout: Layout, resources: Resources) -> None:
        super().__init__()
        self._space, self._writer, self._layout, self._resources = space, writer, layout, resources
        self._held: list[Sites] = []
        self._held_count = self._held_kept_bytes = 0
        self.written: Sites | None = None  # once it is finished, if it was held
        self._chunks: list[Chunk] = []
        # The sites that were read. Of those that were held: their numbers as they were read, and now.
        self._held_input: list[tuple[Ints, Ints]] = []
        self._spilled_input: list[Chunk] = []
        self._first_id = 0
        self._most_held, self._most_held_bytes = SMALL_SITES, _HELD_BYTES

    def read_first(self, source: Source, skip_bad_rows: bool, request: DiagramRequest) -> None:
        """The sites of a new index. Those of a temporary one are held if one task would build it all."""
        rows, resources = source.rows, self._resources
        if rows and not resources.progress and self._is_for_one_use(request, rows):
            self._most_held = region_size(self._space, resources.task_bytes)
            self._most_held_bytes = resources.memory // 16
            self.read(source, 0, skip_bad_rows)
        else:
            self.spill_source(source, 0, skip_bad_rows, 0.0)

    def _is_for_one_use(self, request: DiagramRequest, sites: int) -> bool:
        """Whether it needs a site tree and nothing else."""
        if not self._writer.is_temporary or request.convexify is True:
            return False
        return request.mode is False or why_not_for_one_use(self._space, request, sites) is not None

    @property
    def sample(self) -> Floats:
        """Some of the stored rows."""
        if not self._held:
            return self.builder.sample
        step = max(1, self._held_count // _SAMPLE_SITES)
        return np.concatenate([sites.rows[::step] for sites in self._held])

    def fit_units(self) -> list[float]:
        """Choose the units of the axes from the sites taken in, and return them."""
        if self._held and "builder" not in vars(self):
            self._space = self._space.fitted_to(self.sample)
            return self._space.axis_units.tolist()
        return self.spill().fit_units()

    @cached_property
    def builder(self) -> SegmentBuilder:
        writer, resources = self._writer, self._resources
        runner = self.enter_context(running(self._space, writer.path, writer.reserve(), resources))
        return SegmentBuilder(runner, writer, self._layout, resources.progress, self._chunks)

    @property
    def count(self) -> int:
        return self._held_count + sum(chunk.count for chunk in self._chunks)

    @property
    def bytes(self) -> int:
        """Before compression."""
        kept = self._held_kept_bytes + sum(chunk.kept_bytes for chunk in self._chunks)
        return kept + 8 * (1 + self._space.stored_width) * self.count

    def next_id(self, otherwise: int) -> int:
        greatest = [int(sites.ids.max()) for sites in self._held] + [
            chunk.greatest() for chunk in self._chunks
        ]
        return max(greatest) + 1 if greatest else otherwise

    def read(self, source: Source, first_id: int, skip_bad_rows: bool, scale: float = 0.0) -> None:
        """Sites without integer ids count on from `first_id`. `scale` is the largest magnitude so far."""
        rows, self._first_id = source.rows, first_id
        if rows is None or rows > self._most_held or self._resources.executor:
            self.spill_source(source, first_id, skip_bad_rows, scale)
            return
        reading, is_counted = Reading(), intake.is_counted(source.plan)
        intake.check_room_to_count(first_id if is_counted else 0, rows)
        batch_bytes = min(self._most_held_bytes, self._resources.memory // 16 + 1)
        for sites in intake.checked(self._space, source.batches(batch_bytes), skip_bad_rows, reading):
            self.take([sites._replace(ids=sites.ids + first_id) if is_counted else sites])
        self._note_input()
        intake.report([reading], self._space, lambda: max(scale, self._largest_magnitude()))

    def spill_source(
        self, source: Source, first_id: int, skip_bad_rows: bool, scale: float, notes_skipped: bool = False
    ) -> list[Reading]:
        """`read`, but never into memory."""
        self._first_id = first_id
        readings = self.builder.read(source, first_id, skip_bad_rows, notes_skipped)
        self._note_input()
        intake.report(readings, self._space, lambda: max(scale, self._largest_magnitude()))
        return readings

    def take(self, batches: Iterable[Sites]) -> None:
        """Add sites that have been checked."""
        rest = iter(batches)
        for sites in () if self._chunks else rest:
            self._held += [sites] if len(sites.ids) else []
            self._held_count += len(sites.ids)
            self._held_kept_bytes += sites.kept_bytes
            if self.count > self._most_held or self.bytes > self._most_held_bytes:
                self.spill()
                break
        if self._chunks:
            self.builder.take(rest)

    def spill(self) -> SegmentBuilder:
        """The builder, once it has all the sites so far."""
        held, self._held, self._held_count, self._held_kept_bytes = self._held, [], 0, 0
        self.builder.take(held)
        return self.builder

    def batches(self) -> Iterator[Sites]:
        yield from self._held
        yield from (chunk.load(self.builder.job) for chunk in self._chunks)

    def renumber(self, numbers_for: Callable[[Sites], Ints]) -> None:
        """Replace the numbers of the sites that were read. `numbers_for` is not given their rows."""
        for position, sites in enumerate(self._held):
            self._held[position] = renumbered = sites._replace(ids=numbers_for(sites))
            self._held_input[position] = sites.ids, renumbered.ids
        for chunk in self._chunks:
            job = self.builder.job
            kept = chunk.load_kept(job) if self._layout.key else None
            numbers = numbers_for(Sites(chunk.load_ids(job), np.empty((chunk.count, 0)), kept))
            if self._layout.key:
                chunk.renumber(job, numbers)

    def finish(self, request: DiagramRequest, is_alone: bool) -> tuple[Segment, ...]:
        """Append the records. Returns the segment, unless it would be empty."""
        is_small = self.count <= SMALL_SITES and not is_alone
        is_plain = is_small and request.mode is not True
        reason = None
        if self._is_for_one_use(request, self.count):
            is_plain, reason = True, why_not_for_one_use(self._space, request, self.count)
        if is_plain:
            request = replace(request, mode=False)
        with self.naming_rows():
            if is_plain and self._held and not self._space.shapes:
                self.written = intake.joined(self._held, self._layout)
                segments: tuple[Segment, ...] = (
                    write_small(self._space, self._writer, self._layout, self.written),
                )
            else:
                segments = self.spill().finish(request, wants_tau=not (is_small or is_plain))
        if reason:
            return tuple(replace(each, details=replace(each.details, notes=(reason,))) for each in segments)
        return segments

    @contextmanager
    def naming_rows(self) -> Iterator[None]:
        """A repeated id is reported with the rows that have it."""
        try:
            yield
        except RepeatedIdError as error:
            rows, start = [], 0
            spilled = (chunk.numbers_then_and_now(self.builder.job) for chunk in self._spilled_input)
            for as_read, numbers in chain(self._held_input, spilled):
                at = np.flatnonzero(np.isin(numbers, error.numbers))[:2]
                # Until a key is renumbered its number counts the rows, the skipped ones too.
                rows += (as_read[at] - self._first_id if self._layout.key else start + at).tolist()
                start += len(numbers)
            where = f", in row {rows[0]} and row {rows[1]} of the sites" if len(rows) > 1 else ""
            raise InputError(f"{error}{where}") from None

    def _note_input(self) -> None:
        self._held_input = [(sites.ids, sites.ids) for sites in self._held]
        self._spilled_input = list(self._chunks)

    def _largest_magnitude(self) -> float:
        corners = [sites.rows for sites in self._held] + [chunk.bounds for chunk in self._chunks]
        return max((float(np.abs(rows[:, : self._space.dim]).max()) for rows in corners), default=0.0)
