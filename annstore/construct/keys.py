"""The tasks that build a segment's directory of keys. Each takes one range of their places."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from annstore.arrays import Ints
from annstore.construct import lookups, spill
from annstore.construct.job import Job, Runner, records_name
from annstore.storage import keys as key_records
from annstore.storage.details import KeyDetails
from annstore.storage.numbering import KEYS, node_id
from annstore.storage.writer import BaseWriter
from annstore.tables.columns.layout import Layout

if TYPE_CHECKING:
    import pyarrow as pa


def distribute_keys(
    job: Job, chunk: str, numbers: Ints, table: pa.Table, ranges: int, layout: Layout
) -> None:
    from annstore.tables.stored.blocks import places_of_keys
    from annstore.tables.stored.restore import KEY

    table = table.select([KEY])
    places = places_of_keys(table, key_records.SPARE_BITS)
    if ranges > 1:  # Or else one key in every row would put all the rows in one range.
        lookups.ranked_places(places, numbers, lambda: table, layout)
    buckets = places // ((2**63 - 1) // ranges + 1) if ranges > 1 else places
    spill.scatter(job.scratch, f"{chunk}.keys", [places, numbers], buckets, ranges, table)


def build_keys(
    runner: Runner, chunks: Sequence[str], ranges: int, layout: Layout
) -> tuple[KeyDetails, list[int]]:
    """Saves the records, and refuses a repeated key. Also returns the first node of each run of them."""
    job, names = runner.job, [f"{chunk}.keys" for chunk in chunks]
    entries, firsts, records = [], [], 1
    tasks = [(number, ranges, names, layout) for number in range(ranges)]
    for number, outcome in enumerate(runner.map(_build_range, tasks)):
        if outcome:
            firsts.append(node_id(KEYS, number))
            entries.append((outcome[0], firsts[-1] + outcome[1] - 1))
            records += outcome[1]
    for name in names:
        job.scratch.drop(name)
    root = node_id(KEYS, ranges)
    job.save_records(root, [lookups.root_payload(entries)])
    return KeyDetails(root, records), [*firsts, root]


def append_keys(job: Job, writer: BaseWriter, firsts: Sequence[int]) -> None:
    for first in firsts:
        writer.append(job.segment, job.saved_records(first))
        job.scratch.drop(records_name(first))


def _build_range(
    job: Job, number: int, ranges: int, names: list[str], layout: Layout
) -> tuple[int, int] | None:
    """Returns its first place and its number of records, unless it is empty."""
    from annstore.tables.stored import kept
    from annstore.tables.stored.restore import KEY

    places, numbers = (spill.gather(job.scratch, names, column, number, ranges) for column in range(2))
    if not len(places):
        return None

    def table() -> pa.Table:
        return spill.gather_table(job.scratch, names, 2, number, ranges, kept.select(layout, [KEY]))

    places, numbers = lookups.ranked_places(places, numbers, table, layout)
    first = node_id(KEYS, number)
    return int(places[0]), job.save_records(first, lookups.key_payloads(first, places, numbers))
