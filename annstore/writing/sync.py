"""Makes an index equal to a table. Both are divided by a hash of the ids, and compared a part at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from annstore import keys
from annstore.arrays import Ints
from annstore.construct import spill
from annstore.construct.intake import Reading, Sites, joined, regrouped
from annstore.construct.job import Job
from annstore.construct.lookups import RepeatedIdError
from annstore.contents.ids import numbers_of_keys
from annstore.distances.results import MISSING
from annstore.errors import InputError
from annstore.notes import warn
from annstore.options.calls import TableOptions
from annstore.progress import progress_bar
from annstore.tables.columns.layout import Layout
from annstore.tables.columns.names import listing
from annstore.writing.edits import lacking_columns, open_sites
from annstore.writing.marked_ids import MarkedIds
from annstore.writing.revision import Revision

# Comparing a part takes this many times its bytes.
_COPIES = 8
_FIBONACCI = np.uint64(0x9E3779B97F4A7C15)


class Synced(NamedTuple):
    added: int
    updated: int
    deleted: int


def sync(revision: Revision, given: object, table: TableOptions) -> Synced:
    state, source = revision.state, open_sites(revision.state, given, table)
    layout = source.plan.layout
    if not source.plan.has_ids:
        raise InputError("sync matches rows to sites by id, so it needs ids (--ids)")
    if lacking := lacking_columns(source.plan):
        raise InputError(f"sync needs every stored column, but the table lacks {listing(lacking)}")
    half = replace(revision.resources, memory=max(1, revision.resources.memory // 2))
    with revision.new_segment(layout, half) as incoming, revision.new_segment(layout, half) as new:
        readings = incoming.spill_source(
            source, state.manifest.next_id, table.skip_bad_rows, state.scale, True
        )
        if not incoming.count:
            raise InputError(
                "the table has no rows that can be used, so sync would delete every site; use delete for that"
            )
        job, spared = incoming.builder.job, _spared(revision, incoming.builder.job, readings)
        stored_bytes = sum(map(revision.bytes_of, state.manifest.segments))
        count = math.ceil(_COPIES * (incoming.bytes + stored_bytes) / max(half.memory, 1 << 23))
        theirs = _divided(job, "table", incoming.batches(), count, layout)
        with closing(revision.reader.live_sites(half.memory // 2)) as sites:
            ours = _divided(job, "index", sites, count, layout)
        totals, is_text = np.zeros(3, np.int64), all(one.is_text for one in source.tables)

        def differing() -> Iterator[Sites]:
            with progress_bar(half.progress, "comparing", count, "parts") as advance:
                for part in range(count):
                    written, replaced, absent = _compare(theirs(part), ours(part), layout, is_text)
                    deleted = absent[~spared(absent)]
                    revision.drop(np.sort(np.concatenate([replaced, deleted])))
                    totals[:] += len(written.ids) - len(replaced), len(replaced), len(deleted)
                    advance(1)
                    yield written

        with incoming.naming_rows():
            new.take(differing())
        if new.count:
            revision.append(new)
    synced = Synced(*totals.tolist())
    if 2 * synced.deleted > state.sites:
        warn(
            f"sync deletes {synced.deleted:,} of {state.sites:,} sites; if the table was cut short, or its "
            "ids are spelt in another way, as without their leading zeros, sync again with the right one"
        )
    return synced


def _spared(revision: Revision, job: Job, readings: Sequence[Reading]) -> Callable[[Ints], np.ndarray]:
    """Tells which sites may be those of the rows that were skipped."""
    from annstore.tables.stored import kept

    for fault in [reading.first_unknown_id for reading in readings if reading.first_unknown_id][:1]:
        warn(f"nothing is deleted, since a skipped row may be that of any site ({fault}); correct that row")
        return lambda ids: np.ones(len(ids), bool)
    spared = MarkedIds(revision.state.manifest.next_id)
    for blob in (job.scratch.get(name, 0) for reading in readings for name in reading.skipped_ids):
        if revision.state.layout.key:
            numbers = numbers_of_keys(revision.reader, kept.keys_of(kept.decode(blob)))
        else:
            numbers = np.frombuffer(blob, np.int64)
        spared.add(numbers[(numbers != MISSING) & (numbers < revision.state.manifest.next_id)])
    return spared.have


def _divided(
    job: Job, name: str, batches: Iterable[Sites], count: int, layout: Layout
) -> Callable[[int], Sites | None]:
    """Returns what loads each of that many parts, or gives None for an empty one."""
    from annstore.tables.stored.blocks import places_of_keys
    from annstore.tables.stored.restore import kept_schema

    if count == 1:
        whole = list(batches)
        return lambda part: joined(whole, layout) if whole else None
    names: list[str] = []
    for sites in regrouped(batches, job.chunk_bytes, layout):
        hashes = (
            places_of_keys(sites.kept, 0) if layout.key else (sites.ids.view(np.uint64) * _FIBONACCI) >> 1
        )
        names.append(f"{name}-{len(names)}")
        parts = (hashes >> 31).astype(np.int64) % count
        spill.scatter(job.scratch, names[-1], [sites.ids, sites.rows], parts, count, sites.kept)

    def load(part: int) -> Sites | None:
        ids = spill.gather(job.scratch, names, 0, part, count)
        if not len(ids):
            return None
        rows = spill.gather(job.scratch, names, 1, part, count, np.float64).reshape(len(ids), -1)
        if not layout.has_kept:
            return Sites(ids, rows, None)
        return Sites(ids, rows, spill.gather_table(job.scratch, names, 2, part, count, kept_schema(layout)))

    return load


def _compare(
    theirs: Sites | None, ours: Sites | None, layout: Layout, is_text: bool
) -> tuple[Sites, Ints, Ints]:
    """The rows to write, under the numbers that they will have; the sites that they replace; those absent."""
    from annstore.tables.stored import compare, kept

    none = np.empty(0, np.int64)
    if theirs is None:
        return Sites(none, np.empty((0, 0)), None), none, none if ours is None else ours.ids
    ours = ours or theirs.cut(slice(0))
    given, stored = (
        compare.ids_of(sites.ids, sites.kept if layout.key else None) for sites in (theirs, ours)
    )
    places = compare.positions(given, stored)
    known, fresh = np.flatnonzero(places >= 0), np.flatnonzero(places < 0)
    matches = np.bincount(places[known], minlength=len(ours.ids))
    if pair := compare.first_repeat(given, known[matches[places[known]] > 1]) or compare.first_repeat(
        given, fresh
    ):
        numbers = theirs.ids[pair].tolist()
        key = layout.key and keys.from_bytes(
            kept.keys_of(kept.copy(theirs.kept, np.array(pair)))[0], layout.key
        )
        raise RepeatedIdError.of(key if layout.key else numbers[0], *numbers)

    before, after = ours.take(places[known]), theirs.take(known)
    if is_text and layout.has_kept:  # A CSV file has one spelling for a null and for empty text.
        after = after._replace(kept=compare.with_nulls_of(before.kept, after.kept))
    differs = (before.rows.view(np.int64) != after.rows.view(np.int64)).any(axis=1)
    if layout.has_kept:
        differs |= compare.rows_that_differ(before.kept, after.kept)
    replaced = before.ids[differs]
    changed = after.take(np.flatnonzero(differs))._replace(ids=replaced)
    return joined([changed, theirs.take(fresh)], layout), replaced, ours.ids[matches == 0]
