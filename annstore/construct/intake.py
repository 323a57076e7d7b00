"""Reads sites once: checks them, spills them in chunks, and samples them for planning."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.construct.job import Job
from annstore.distances.space import Faults
from annstore.errors import InputError
from annstore.progress import Advance, no_progress
from annstore.tables.batch import Batch
from annstore.tables.columns.layout import Layout
from annstore.tables.parts import Part

if TYPE_CHECKING:
    import pyarrow as pa

# Enough that regions come out within a fifth or so of their planned size.
_SAMPLES_PER_REGION = 128
_MIN_SAMPLES = 32


class Sites(NamedTuple):
    ids: Ints
    rows: Floats
    kept: pa.Table | None  # with a row for each site


@dataclass
class Chunk:
    """Spilled sites. Their ids are what is stored, plus `id_shift`."""

    name: str
    count: int
    kept_bytes: int
    greatest_id: int
    # The low and the high corner, of the coordinates and then of the places.
    bounds: Floats
    sample_ids: Ints
    sample_rows: Floats
    sample_groups: Ints | None  # their keys
    id_shift: int = 0

    def load_ids(self, job: Job) -> Ints:
        return np.frombuffer(job.scratch.get(f"{self.name}.ids", 0), np.int64) + self.id_shift

    def load_rows(self, job: Job) -> Floats:
        return np.frombuffer(job.scratch.get(self.name, 0)).reshape(self.count, -1)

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


class RepeatedIdError(InputError):
    def __init__(self, message: str, repeated: int = 0) -> None:
        super().__init__(message)
        self.repeated = repeated

    def __reduce__(self) -> tuple[object, ...]:
        return RepeatedIdError, (str(self), self.repeated)


def refuse_repeats(sorted_ids: Ints) -> None:
    for at in np.flatnonzero(sorted_ids[:-1] == sorted_ids[1:])[:1]:
        raise RepeatedIdError(
            f"ids must be unique, but the id {sorted_ids[at]} is repeated", int(sorted_ids[at])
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


def read_part(
    job: Job,
    name: str,
    part: Part,
    layout: Layout,
    skip_bad_rows: bool,
    frame: object = None,
    advance: Advance = no_progress,
) -> Reading:
    """A task. Sites without ids are numbered from the part's first row."""
    reading, space = Reading(), job.space
    doubt = ""
    if space.name == "geographic":
        doubt = "; if these are not degrees, state their system, or build or join with distance='euclidean'"

    def checked() -> Iterator[Sites]:
        source = part if frame is None else part.bind(frame)
        for batch in source.batches(job.chunk_bytes * space.given_width // space.geometry.site_width // 2):
            job.poll()
            rows, faults = space.site_rows(batch.numbers)
            if faults and (points := space.without_tiny(batch.numbers["coords"])) is not None:
                changed = np.flatnonzero(((points == 0) & (batch.numbers["coords"] != 0)).any(axis=1))
                reading.first_tiny = reading.first_tiny or batch.where(changed[0], "coords")
                rows, faults = space.site_rows(batch.numbers | {"coords": points})
            ids = np.arange(reading.rows, reading.rows + batch.count) if batch.ids is None else batch.ids
            usable = usable_rows(batch, faults, skip_bad_rows, reading, doubt)
            reading.rows += batch.count
            advance(batch.count)
            if usable is None:
                yield Sites(ids, rows, batch.kept)
            else:
                yield Sites(
                    ids[usable], rows[usable], None if batch.kept is None else batch.kept.take(usable)
                )

    reading.chunks = spill_sites(job, name, checked(), layout)
    return reading


def spill_sites(job: Job, name: str, batches: Iterable[Sites], layout: Layout) -> list[Chunk]:
    chunks: list[Chunk] = []
    waiting: list[Sites] = []
    size = 0
    for sites in batches:
        if len(sites.ids):
            waiting.append(sites)
            size += sites.ids.nbytes + sites.rows.nbytes + (0 if sites.kept is None else sites.kept.nbytes)
        if size >= job.chunk_bytes // 2:
            chunks.append(_spill(job, f"{name}-{len(chunks)}", waiting, layout))
            waiting, size = [], 0
    if waiting:
        chunks.append(_spill(job, f"{name}-{len(chunks)}", waiting, layout))
    return chunks


def _spill(job: Job, name: str, batches: list[Sites], layout: Layout) -> Chunk:
    ids, rows = (
        np.concatenate([sites.ids for sites in batches]),
        np.concatenate([sites.rows for sites in batches]),
    )
    blobs: list[bytes | np.ndarray] = [rows]
    groups = None
    if layout.has_kept:
        from annstore.tables.stored import kept

        table = kept.concat([sites.kept for sites in batches], layout)
        blobs.append(kept.encode(table))
        if layout.of("groups"):
            blobs.append(groups := kept.groups_of(table))
    job.scratch.put(name, blobs)
    job.scratch.put(f"{name}.ids", [ids])
    # One site from each stretch: as even as a stride on sorted input, and blind to any period in it.
    size = min(len(ids), max(_MIN_SAMPLES, len(ids) * _SAMPLES_PER_REGION // job.region_size))
    picks = ((np.arange(size) + np.random.default_rng(len(ids)).random(size)) * (len(ids) / size)).astype(
        np.int64
    )
    picks = np.minimum(picks, len(ids) - 1)
    columns = [*rows.T[: job.space.dim], *job.space.places(rows).T]
    bounds = np.array([[column.min() for column in columns], [column.max() for column in columns]])
    kept_bytes = len(blobs[1]) if layout.has_kept else 0
    sample = ids[picks], rows[picks], None if groups is None else groups[picks, 0]
    return Chunk(name, len(ids), kept_bytes, int(ids.max()), bounds, *sample)
