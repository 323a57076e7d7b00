"""The tasks that build a segment's site tree and its id lookup."""

from typing import Any

import numpy as np

from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.construct import spill
from annstore.construct.intake import Chunk, refuse_repeats
from annstore.construct.job import Job, TaskHost
from annstore.construct.partition import Partition
from annstore.storage.numbering import IDS, TREE, node_id

_IDS_PER_BLOCK = 400  # few enough that a block shares a page
_KEPT_PER_BLOCK, _KEPT_BLOCK_BYTES = 4096, 1 << 17


def distribute(job: Job, chunk: Chunk, partition: Partition, id_cuts: Ints) -> None:
    """Sort a chunk's sites by region, and its kept columns by range of ids."""
    ids, rows = chunk.load_ids(job), chunk.load_rows(job)
    regions = partition.region_of(rows, ids)
    spill.scatter(job.scratch, f"{chunk.name}.sites", spill.to_words(ids, rows), regions, partition.regions)
    if chunk.kept_bytes:
        from annstore.tables import kept

        table = chunk.load_kept(job)
        order, parts = spill.group(np.searchsorted(id_cuts, ids, "right"), len(id_cuts) + 1)
        blobs = [ids[order[part]] for part in parts]
        tables = [
            kept.encode(kept.take(table, order[part])) if part.start < part.stop else b"" for part in parts
        ]
        job.scratch.put(f"{chunk.name}.kept", [*blobs, *tables])


def build_tree(
    job: Job, region: int, chunks: list[str], id_cuts: Ints
) -> tuple[engine.Subtree | None, int, int]:
    """Returns the region's subtree, and how many records and sites it has."""
    space = job.space
    ids, rows = spill.from_words(
        spill.gather(job.scratch, [f"{name}.sites" for name in chunks], region, 1 + space.stored_width)
    )
    subtree, payloads, leaves = None, list[bytes](), ids
    if len(ids):
        rows = space.whole_sites(rows)
        subtree, payloads, leaves = engine.build_tree(
            space.geometry, TaskHost(job), ids, rows, node_id(TREE, region)
        )
    ranges = np.searchsorted(id_cuts, ids, "right")
    spill.scatter(job.scratch, f"leaves-{region}", np.column_stack([ids, leaves]), ranges, len(id_cuts) + 1)
    return subtree, job.save_records(node_id(TREE, region), payloads), len(ids)


def build_lookup(
    job: Job, number: int, ranges: int, regions: int, chunks: list[str], layout: Any
) -> tuple[int, int] | None:
    """One range of the id lookup. Returns its first id and its directory, unless it is empty."""
    pairs = spill.gather(job.scratch, [f"leaves-{region}" for region in range(regions)], number, 2)
    if not len(pairs):
        return None
    ids, leaves = np.ascontiguousarray(pairs.take(np.argsort(pairs[:, 0]), axis=0).T)
    refuse_repeats(ids)
    first, size = node_id(IDS, number), _IDS_PER_BLOCK
    if layout.has_kept:
        from annstore.tables import kept

        names = [f"{name}.kept" for name in chunks]
        blobs = (job.scratch.get(name, ranges + number) for name in names)
        table = kept.concat([kept.decode(blob) for blob in blobs if blob], layout)
        order = np.argsort(spill.gather(job.scratch, names, number, 1)[:, 0])
        size = max(1, min(_KEPT_PER_BLOCK, _KEPT_BLOCK_BYTES * len(ids) // (table.nbytes + 1)))
    payloads: list[bytes] = []
    nodes = []
    for start in range(0, len(ids), size):
        block = slice(start, start + size)
        nodes.append(first + len(payloads))
        payloads.append(engine.encode_ids(ids[block], leaves[block]))
        if layout.has_kept:
            payloads.append(kept.encode(kept.take(table, order[block])))
    payloads.append(engine.encode_ids(ids[::size], np.array(nodes)))
    return int(ids[0]), first + job.save_records(first, payloads) - 1
