"""Reads sites once: checks them, spills them in chunks, and samples them for planning."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.construct.job import Job
from annstore.distances import shapes
from annstore.distances.space import ORDINARY, Faults, Space
from annstore.errors import InputError
from annstore.notes import counted, warn
from annstore.progress import Advance, no_progress
from annstore.tables.batch import Batch
from annstore.tables.columns.layout import Layout
from annstore.tables.parts import Part
from annstore.tables.plan.resolve import Plan

if TYPE_CHECKING:
    import pyarrow as pa

# Enough that regions come out within a fifth or so of their planned size.
_SAMPLES_PER_REGION = 128
_MIN_SAMPLES = 32
_FEW_BYTES = 1 << 13
_MAX_ID = 2**63 - 1


class Sites(NamedTuple):
    ids: Ints
    rows: Floats
    kept: pa.Table | None  # with a row for each site

    @property
    def kept_bytes(self) -> int:
        # The first is many times quicker, but counts the whole of any buffer that the table has a slice of.
        at_most = 0 if self.kept is None else self.kept.get_total_buffer_size()
        return self.kept.nbytes if self.kept is not None and at_most > _FEW_BYTES else at_most

    def take(self, rows: Ints) -> Sites:
        if self.kept is None:
            return Sites(self.ids[rows], self.rows[rows], None)
        from annstore.tables.stored import kept

        return Sites(self.ids[rows], self.rows[rows], kept.take(self.kept, rows))

    def copy(self) -> Sites:
        if self.kept is None:
            return Sites(self.ids.copy(), self.rows.copy(), None)
        from annstore.tables.stored import kept

        return Sites(self.ids.copy(), self.rows.copy(), kept.copy(self.kept, np.arange(len(self.ids))))

    def cut(self, rows: slice) -> Sites:
        return Sites(self.ids[rows], self.rows[rows], None if self.kept is None else self.kept[rows])


def joined(batches: Sequence[Sites], layout: Layout) -> Sites:
    """At least one batch, as one, in the layout's types."""
    ids = np.concatenate([sites.ids for sites in batches])
    rows = np.concatenate([sites.rows for sites in batches])
    if batches[0].kept is None:
        return Sites(ids, rows, None)
    from annstore.tables.stored import kept

    return Sites(ids, rows, kept.concat([sites.kept for sites in batches], layout))


def regrouped(batches: Iterable[Sites], size: int, layout: Layout) -> Iterator[Sites]:
    """In parts of about that many bytes, none of them empty."""
    waiting: list[Sites] = []
    total = 0
    for sites in batches:
        if len(sites.ids):
            waiting.append(sites)
            total += sites.ids.nbytes + sites.rows.nbytes + sites.kept_bytes
        if total >= size:
            waiting, total = [joined(waiting, layout)], 0  # which frees the small ones
            yield waiting.pop()
    if waiting:
        waiting = [joined(waiting, layout)]
        yield waiting.pop()


@dataclass
class Chunk:
    """Spilled sites. Their numbers are what is stored plus `id_shift`, until they are renumbered."""

    name: str
    count: int
    has_kept: bool
    kept_bytes: int
    greatest_id: int
    # The low and the high corner, of the coordinates and then of the places.
    bounds: Floats
    sample_ids: Ints
    sample_rows: Floats
    sample_groups: Ints | None  # their keys
    id_shift: int = 0
    is_renumbered: bool = False

    def greatest(self) -> int:
        return self.greatest_id + (0 if self.is_renumbered else self.id_shift)

    def sample_numbers(self) -> Ints:
        return self.sample_ids + (0 if self.is_renumbered else self.id_shift)

    def renumber(self, job: Job, numbers: Ints) -> None:
        job.scratch.put(f"{self.name}.numbers", [numbers])
        self.greatest_id, self.sample_ids = int(numbers.max()), numbers[_sample_of(self.count, job)]
        self.is_renumbered = True

    def load(self, job: Job) -> Sites:
        return Sites(self.load_ids(job), self.load_rows(job), self.load_kept(job) if self.has_kept else None)

    def load_ids(self, job: Job) -> Ints:
        if self.is_renumbered:
            return np.frombuffer(job.scratch.get(f"{self.name}.numbers", 0), np.int64)
        return self._as_read(job)

    def numbers_then_and_now(self, job: Job) -> tuple[Ints, Ints]:
        return self._as_read(job), self.load_ids(job)

    def _as_read(self, job: Job) -> Ints:
        return np.frombuffer(job.scratch.get(f"{self.name}.ids", 0), np.int64) + self.id_shift

    def load_rows(self, job: Job) -> Floats:
        return np.frombuffer(job.scratch.view(self.name, 0)).reshape(self.count, -1)

    def load_groups(self, job: Job) -> Ints:
        """The pair of each site's label."""
        return np.frombuffer(job.scratch.get(self.name, 2), np.int64).reshape(self.count, 2)

    def load_kept(self, job: Job) -> pa.Table:
        from annstore.tables.stored import kept

        return kept.decode(job.scratch.get(self.name, 1))


@dataclass
class Reading:
    """What came of reading part of a source."""

    chunks: list[Chunk] = field(default_factory=list)
    rows: int = 0
    skipped: int = 0
    blanks: int = 0
    first_fault: str | None = None
    # Where a magnitude was first taken for 0.
    first_tiny: str | None = None
    # On request: the spills that hold the ids of skipped rows, and the first such row whose id is unknown.
    skipped_ids: list[str] = field(default_factory=list)
    first_unknown_id: str | None = None


def is_counted(plan: Plan) -> bool:
    """Whether the sites are numbered by row, as those with keys are too."""
    return not plan.has_ids or plan.layout.key is not None


def check_room_to_count(first_id: int, rows: int) -> None:
    if first_id + rows - 1 > _MAX_ID:
        raise InputError("counting on from the largest id ever used would overflow int64; give ids")


def report_skipped(readings: Sequence[Reading]) -> None:
    faulty = [reading for reading in readings if reading.skipped]
    if not faulty:
        return
    count = sum(reading.skipped for reading in faulty)
    warn(
        f"skipped {counted(count, 'bad row')}; the first: {faulty[0].first_fault}; "
        "correct them to have them read"
    )
    if count == sum(reading.rows - reading.blanks for reading in readings):
        warn("all rows were skipped, so none was read; check that the right columns are named")


def report(readings: Sequence[Reading], space: Space, largest_magnitude: Callable[[], float]) -> None:
    """Says which sites were left out or changed."""
    report_skipped(readings)
    if blanks := sum(reading.blanks for reading in readings):
        warn(f"sites whose coordinates are blank are left out: {blanks:,}; fill them in to have them found")
    for place in [reading.first_tiny for reading in readings if reading.first_tiny][:1]:
        if largest_magnitude() < ORDINARY:
            raise InputError(
                f"{place}: a magnitude below {space.traits.tiny:g} is too small to measure, where all are "
                f"below {ORDINARY:g}; scale the coordinates up"
            )
        warn(
            f"magnitudes below {space.traits.tiny:g} are stored as 0; the first: {place}; "
            "scale the coordinates up if they matter"
        )


def usable_rows(
    batch: Batch, faults: Faults, skip_bad_rows: bool, reading: Reading, doubt: str = ""
) -> Ints | None:
    """Raise a batch's first fault, or count them all and return the other rows. None if all are sound.

    `doubt` is added to the error if no row is within the distance's domain.
    """
    reading.blanks += len(batch.blanks)
    bad = sorted((batch.faults.keys() | faults.keys()).difference(batch.blanks))
    if not bad:
        return np.delete(np.arange(batch.count), batch.blanks) if batch.blanks else None
    row = bad[0]
    message = batch.faults.get(row) or f"{batch.where(row, *faults[row][:2])}: {faults[row].cause}"
    if not skip_bad_rows:
        if reading.rows + batch.count > reading.blanks + len(bad):
            raise InputError(f"{message}; skip_bad_rows=True leaves such rows out")
        # No row so far is usable, so skipping would only hide the cause.
        if len(bad) > 1:
            message += f". None of the first {len(bad):,} rows can be used"
        raise InputError(message if row in batch.faults else message + doubt)
    reading.skipped += len(bad)
    reading.first_fault = reading.first_fault or message
    return np.delete(np.arange(batch.count), bad + batch.blanks)


def checked(
    space: Space,
    batches: Iterable[Batch],
    skip_bad_rows: bool,
    reading: Reading,
    on_skipping: Callable[[Batch, Ints], object] = lambda batch, usable: None,
) -> Iterator[Sites]:
    """The usable rows. Sites without integer ids are numbered from the first row."""
    doubt = ""
    if space.traits.is_on_sphere:
        doubt = "; if these are not degrees, state their system, or build or join with distance='euclidean'"
    for batch in batches:
        rows, faults = space.site_rows(batch.numbers)
        if faults and (points := space.without_tiny(batch.numbers["coords"])) is not None:
            changed = np.flatnonzero(((points == 0) & (batch.numbers["coords"] != 0)).any(axis=1))
            reading.first_tiny = reading.first_tiny or batch.where(int(changed[0]), "coords")
            rows, faults = space.site_rows(batch.numbers | {"coords": points})
        if space.shapes and batch.paths:
            faults = faults | shapes.faults_of(space, batch.paths, space.shapes["edges"])
        ids = np.arange(reading.rows, reading.rows + batch.count) if batch.ids is None else batch.ids
        usable = usable_rows(batch, faults, skip_bad_rows, reading, doubt)
        reading.rows += batch.count
        if usable is None:
            yield Sites(ids, rows, batch.kept)
        else:
            on_skipping(batch, usable)
            yield Sites(ids, rows, batch.kept).take(usable)


def read_part(
    job: Job,
    name: str,
    part: Part,
    layout: Layout,
    skip_bad_rows: bool,
    notes_skipped: bool,
    frame: object = None,
    advance: Advance = no_progress,
) -> Reading:
    """A task."""
    reading, space = Reading(), job.space

    def batches() -> Iterator[Batch]:
        source = part if frame is None else part.bind(frame)
        for batch in source.batches(job.chunk_bytes * space.given_width // space.geometry.site_width // 2):
            job.poll()
            advance(batch.count)
            yield batch

    def on_skipping(batch: Batch, usable: Ints) -> None:
        if notes_skipped:
            _note_skipped(job, f"{name}-skipped-{len(reading.skipped_ids)}", batch, usable, reading)

    reading.chunks = spill_sites(
        job, name, checked(space, batches(), skip_bad_rows, reading, on_skipping), layout
    )
    return reading


def _note_skipped(job: Job, name: str, batch: Batch, usable: Ints, reading: Reading) -> None:
    for row in batch.without_ids:
        reading.first_unknown_id = reading.first_unknown_id or batch.faults.get(row)
    rows = np.delete(np.arange(batch.count), [*usable, *batch.without_ids])
    if not len(rows):
        return
    from annstore.tables.stored import kept

    job.scratch.put(
        name, [kept.encode(kept.copy(batch.kept, rows)) if batch.ids is None else batch.ids[rows]]
    )
    reading.skipped_ids.append(name)


def spill_sites(job: Job, name: str, batches: Iterable[Sites], layout: Layout) -> list[Chunk]:
    parts = enumerate(regrouped(batches, job.chunk_bytes // 2, layout))
    return [_spill(job, f"{name}-{number}", sites, layout) for number, sites in parts]


def _spill(job: Job, name: str, sites: Sites, layout: Layout) -> Chunk:
    _, rows, table = sites
    blobs: list[bytes | np.ndarray] = [rows]
    groups = None
    if table is not None:
        from annstore.tables.stored import kept

        blobs.append(kept.encode(table))
        if layout.of("groups"):
            blobs.append(groups := kept.groups_of(table))
    job.scratch.put(name, blobs)
    columns = [*rows.T[: job.space.dim], *job.space.places(rows).T]
    bounds = np.array([[column.min() for column in columns], [column.max() for column in columns]])
    return _sampled(job, name, sites, groups, bounds)


def spill_pieces(job: Job, name: str, ids: Ints, rows: Floats, groups: Ints | None) -> Chunk:
    """They have no kept columns, and need no bounds. The arrays are handed over."""
    job.scratch.put(name, [rows] if groups is None else [rows, b"", groups], are_handed_over=True)
    return _sampled(job, name, Sites(ids, rows, None), groups, bounds=np.empty((2, 0)))


def _sampled(job: Job, name: str, sites: Sites, groups: Ints | None, bounds: Floats) -> Chunk:
    ids, rows, table = sites
    job.scratch.put(f"{name}.ids", [ids])
    picks = _sample_of(len(ids), job)
    sample = ids[picks], rows[picks], None if groups is None else groups[picks, 0]
    return Chunk(name, len(ids), table is not None, sites.kept_bytes, int(ids.max()), bounds, *sample)


def _sample_of(count: int, job: Job) -> Ints:
    """One site from each band: as even as a stride on sorted input, and blind to any period in it."""
    size = min(count, max(_MIN_SAMPLES, count * _SAMPLES_PER_REGION // job.region_size))
    picks = (np.arange(size) + np.random.default_rng(count).random(size)) * (count / size)
    return np.minimum(picks.astype(np.int64), count - 1)
