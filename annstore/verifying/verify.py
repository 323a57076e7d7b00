"""Checks everything that a snapshot holds, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.construct.diagram import outside_takes_all
from annstore.construct.intake import Sites
from annstore.contents.rows import SiteReader, without
from annstore.contents.state import State
from annstore.distances import shapes
from annstore.distances.results import Queries
from annstore.errors import CorruptIndexError
from annstore.notes import inform
from annstore.progress import Advance, progress_bar
from annstore.querying.queries import begin_search
from annstore.storage import numbering
from annstore.storage.groups import GroupDirectory
from annstore.storage.ids import IdBlock, IdLookup, among
from annstore.storage.manifest import Segment
from annstore.verifying.keys import check_directory_of_keys, check_keys_of_block

if TYPE_CHECKING:
    import pyarrow as pa

_SAMPLED_LEAVES = 24
_K = 3
_SCANNED_SITES = 1 << 13
_SORTING_BYTES = 1 << 27
_DIAGRAM_COUNTS = ("records", "leaves", "search_leaves", "exact_leaves", "shared_leaves", "depth", "planes")


def verify(reader: SiteReader, progress: bool, full: bool) -> dict[str, int]:
    state, records = reader.state, 0
    with progress_bar(
        progress, "verifying", 2 * sum(segment.sites for segment in state.manifest.segments), "sites"
    ) as advance:
        for segment in state.manifest.segments:
            records += _check_segment(reader, segment, advance)
        queries = _check_answers(reader, advance)
    return {
        "sites": state.sites,
        "segments": len(state.manifest.segments),
        "records": records,
        "queries": queries,
    } | (_prove_leaves(reader, progress) if full else {})


def _prove_leaves(reader: SiteReader, progress: bool) -> dict[str, int]:
    state, proved, undecided = reader.state, 0, 0
    diagrams = [diagram for segment in state.manifest.segments if (diagram := segment.details.diagram)]
    total = sum(diagram.leaves - diagram.search_leaves for diagram in diagrams)
    with progress_bar(progress, "proving", total, "leaves") as reader.host.advance:
        for segment in state.manifest.segments:
            counts = engine.prove_leaves(
                state.space.geometry,
                reader.host,
                state.engine_segment(segment),
                outside_takes_all(segment.sites),
            )
            proved, undecided = proved + counts[0], undecided + counts[1]
    if undecided:
        inform(f"{undecided:,} of {total:,} leaves could be neither proved nor shown to be wrong")
    return {"proved_leaves": proved, "undecided_leaves": undecided}


def _check_segment(reader: SiteReader, segment: Segment, advance: Advance) -> int:
    def expect(holds: object, fault: str) -> None:
        if not holds:
            raise CorruptIndexError(f"segment {segment.number} is damaged: {fault}")

    state, snapshot, details = reader.state, reader.snapshot, segment.details
    tree, diagram = engine.audit(state.space.geometry, reader.host, _with_site_tree(state, segment))
    expect(tree.sites == segment.sites, f"its site tree has {tree.sites} of {segment.sites} sites")
    for count in ("records", "leaves", "depth", "shrinks"):
        is_same = getattr(tree, count) == getattr(details.tree, count)
        expect(is_same, f"its site tree's {count} differ from the manifest's")
    for count in _DIAGRAM_COUNTS if details.diagram else ():
        is_same = getattr(diagram, count) == getattr(details.diagram, count)
        expect(is_same, f"its diagram's {count} differ from the manifest's")

    lookup, deleted = IdLookup(snapshot, segment), state.deleted(snapshot, segment)
    digest, group_digest, last, tombstones, ranges = 0, 0, None, 0, set()
    key_digest, id_digest, kept_records = 0, 0, _kept_records(reader, segment)
    expect(bool(details.keys) == bool(state.layout.key), "it and the manifest disagree on keys")
    records = tree.records + diagram.records - diagram.shared_leaves
    for first, node in lookup.directory():
        block = lookup.block(node)
        expect(
            first == block.ids[0] and (last is None or last < first),
            f"record {node} of its id lookup is out of order",
        )
        if (id_range := numbering.split(node)[1]) not in ranges:
            ranges.add(id_range)
            edges = np.array([first] if last is None else [last, first])
            expect(lookup.find(reader.host, edges).leaves.all(), "its directory of id ranges is wrong")
        last = block.ids[-1]
        digest += engine.digest(block.ids, block.leaves)
        id_digest += engine.digest(block.ids, np.zeros_like(block.ids)) if details.pieces else 0
        is_deleted = among(deleted, block.ids)
        tombstones += int(is_deleted.sum())
        if segment is not state.manifest.segments[0]:
            holders = [holder for holder, _, _ in reader.locate(block.ids[~is_deleted])]
            expect(
                all(holder is segment for holder in holders), "one of its ids is alive in another segment too"
            )
        if state.layout.has_kept:
            table = _kept_block(reader, segment, block)
            if details.keys:
                key_digest += check_keys_of_block(reader, segment, block.ids, table, expect)
            if details.groups:
                group_digest += engine.digest(block.ids, _labelled_keys(table))
        records += 1 + kept_records
        advance(len(block.ids))
    records += len(ranges) + 1  # the directories
    records += state.layout.has_kept and segment.format >= 3  # the list of flat columns
    if details.keys:
        records += check_directory_of_keys(reader, segment, key_digest, expect)
    expect(digest % 2**64 == tree.digest, "its id lookup and its site tree disagree")
    expect(bool(details.groups) == bool(state.layout.of("groups")), "it and the manifest disagree on groups")
    if details.pieces:
        tree = _check_pieces(reader, segment, id_digest % 2**64, expect)
        records += tree.records
    if details.groups:
        records += _check_groups(reader, segment, (tree.site_digest, group_digest % 2**64), expect)
    expect(tombstones == len(deleted), "a tombstone names no site")
    stored = 0
    for node in snapshot.nodes(segment.number):
        stored += 1
        if segment.format == 1 and numbering.split(node)[0] == numbering.DIAGRAM:
            snapshot.read(segment.number, node)  # it is never used, but a backup copies it
            records += 1
    expect(records == stored, "it holds records that nothing refers to")
    return records


def _with_site_tree(state: State, segment: Segment) -> engine.Segment:
    tree = segment.details.tree
    if segment.details.pieces:
        return engine.Segment(state.space.geometry, segment.number, tree.root, tree.records)
    return state.engine_segment(segment)


def _check_pieces(
    reader: SiteReader, segment: Segment, id_digest: int, expect: Callable[[object, str], None]
) -> engine.Census:
    """The piece tree is audited as the tree of one group, whose key is 0."""
    state, details = reader.state, segment.details.pieces
    assert details
    keys, roots = np.zeros(1, np.int64), np.array([details.root])
    census = engine.audit_groups(
        state.space.searched.geometry, reader.host, state.engine_segment(segment), keys, roots
    )
    expect(
        (census.records, census.sites) == (details.records, details.rows),
        "its piece tree differs from the manifest's",
    )
    expect(census.digest == id_digest, "its piece tree does not hold its shapes")
    return census


def _kept_records(reader: SiteReader, segment: Segment) -> int:
    """How many follow each block of ids."""
    if not reader.state.layout.has_kept:
        return 0
    from annstore.tables.stored.blocks import arrow_records

    return (segment.format >= 3) + len(arrow_records(reader.state.layout, reader.flat_columns(segment)))


def _kept_block(reader: SiteReader, segment: Segment, block: IdBlock) -> pa.Table:
    (sites,) = reader.in_blocks(segment, np.array([block.node]), None)
    return sites.kept


def _labelled_keys(table: pa.Table) -> Ints:
    """A number for both halves of each label's pair."""
    from annstore.tables.stored import kept

    return np.bitwise_xor(*kept.groups_of(table).T)


def _check_groups(
    reader: SiteReader, segment: Segment, digests: tuple[int, int], expect: Callable[[object, str], None]
) -> int:
    """`digests` are of the site tree's sites, and of their labels. Returns the number of records."""
    details, directory = segment.details.groups, GroupDirectory(reader.snapshot, segment)
    assert details
    geometry, searched = reader.state.space.searched.geometry, reader.state.engine_segment(segment)
    sites = labels = records = groups = 0
    for block, checks in directory.blocks():
        expect(
            np.array_equal(directory.find(reader.host, block.ids)[0], block.leaves),
            "its groups are out of order",
        )
        census = engine.audit_groups(geometry, reader.host, searched, block.ids ^ checks, block.leaves)
        sites, labels = (sites + census.site_digest) % 2**64, (labels + census.digest) % 2**64
        records, groups = records + census.records, groups + len(block.ids)
    expect((sites, labels) == digests, "its groups' trees do not hold the sites that have their labels")
    expect(
        (records, groups) == (details.tree_records, details.groups), "its groups differ from the manifest's"
    )
    return records + details.directory_records


def _check_answers(reader: SiteReader, advance: Advance) -> int:
    """Compare the diagram and the site tree with a scan, between pairs of sites."""
    state, space = reader.state, reader.state.space
    if not state.sites:
        return 0
    queries = _sample_queries(reader)
    truth = np.full((len(queries), _K), np.inf)
    for segment in state.manifest.segments:
        stored = (
            reader.in_id_order(segment, _SORTING_BYTES) if space.shapes else reader.in_tree_order(segment)
        )
        for sites in without(stored, partial(reader.are_deleted, segment)):
            for start in range(0, len(sites.ids), _SCANNED_SITES):
                distances = np.hstack(
                    [truth, _scan(reader, queries, sites.cut(slice(start, start + _SCANNED_SITES)))]
                )
                truth = np.sort(np.partition(distances, _K - 1)[:, :_K])
            advance(len(sites.ids))
    search = begin_search(reader)
    for k, eps in ((1, state.eps), (1, 0.0), (_K, 0.0)):
        found = search.nearest(Queries(queries), k, eps, np.inf).distances
        slack = 1e-9 * truth[:, :k] + 1e-12 * np.max(truth, initial=0, where=np.isfinite(truth))
        with np.errstate(invalid="ignore"):
            is_wrong = ((found > (1 + eps) * truth[:, :k] + slack) | (found < truth[:, :k] - slack)).any(
                axis=1
            )
        if is_wrong.any():
            point = queries[is_wrong.argmax(), : space.dim].tolist()
            raise CorruptIndexError(f"the index is damaged: its answer at {point} differs from a scan's")
    return len(queries)


def _scan(reader: SiteReader, queries: Floats, sites: Sites) -> Floats:
    """Shapes are measured as they were stored, and not through their pieces in the file."""
    space, column = reader.state.space, reader.state.layout.shapes
    if not column:
        return space.scan(queries, sites.rows)
    from annstore.tables.columns.shapes import stored_paths

    return shapes.scan(space, reader.host, queries, stored_paths(sites.kept, column), sites.rows)


def _sample_queries(reader: SiteReader) -> Floats:
    state, rng = reader.state, np.random.default_rng(0)
    points = []
    for segment in state.manifest.segments:
        lookup = IdLookup(reader.snapshot, segment)
        nodes = [node for _, node in lookup.directory()]
        for node in rng.choice(nodes, 1 + _SAMPLED_LEAVES * segment.sites // state.sites).tolist():
            leaf = int(rng.choice(lookup.block(node).leaves))
            rows = engine.read_leaves(state.space.geometry, reader.host, segment.number, [leaf])[1]
            points.append(rows[rng.integers(len(rows), size=2), : state.space.dim].mean(axis=0))
    between_leaves = 0.5 * (np.array(points) + np.roll(points, 1, axis=0))
    queries, faults = state.space.query_rows(np.vstack([points, between_leaves]))
    return np.delete(queries, list(faults), axis=0)
