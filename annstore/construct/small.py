"""Writes a segment that is all in memory at once, with no tasks, no spills and no diagram."""

import numpy as np

from annstore.bindings import engine
from annstore.construct import groups, lookups
from annstore.construct.intake import Sites
from annstore.distances.space import Space
from annstore.search.host import Host
from annstore.storage import keys as key_records
from annstore.storage.details import Details, GroupDetails, KeyDetails, TreeDetails, leaves_before_eps
from annstore.storage.manifest import Segment
from annstore.storage.numbering import GROUP_KEYS, GROUP_TREES, IDS, KEYS, TREE, node_id
from annstore.storage.records import Runs
from annstore.storage.writer import BaseWriter
from annstore.tables.columns.layout import Layout


def write_small(space: Space, writer: BaseWriter, layout: Layout, sites: Sites) -> Segment:
    ids, rows, kept = sites
    whole = space.whole_sites(rows)
    top, payloads, leaves = engine.build_tree(space.geometry, Host(), ids, whole, node_id(TREE, 0))
    tree = TreeDetails(
        top.root, top.leaves, top.depth, top.shrinks, len(payloads), leaves_before_eps(space.dim)
    )
    runs: Runs = {node_id(TREE, 0): payloads}

    order, first = ids.argsort(kind="stable"), node_id(IDS, 0)  # which is quick if they are in order
    runs[first] = lookups.id_payloads(first, ids[order], leaves[order], kept and (kept, order), layout)
    runs[node_id(IDS, 1)] = lookups.id_root_payloads([(ids[order[0]], first + len(runs[first]) - 1)], layout)
    grouped = _add_groups(runs, space, sites._replace(rows=whole)) if layout.of("groups") else None
    keyed = _add_keys(runs, sites, layout) if layout.key else None

    number = writer.reserve()
    writer.append_runs(number, runs)
    axes = np.ascontiguousarray(rows.T[: space.dim])  # NumPy is slow to reduce across short rows
    bounds = tuple(axes.min(axis=1).tolist()), tuple(axes.max(axis=1).tolist())
    return Segment(
        number, len(ids), Details(tree, None, 1, bounds, None, (), grouped, keyed, sites.kept_bytes)
    )


def _add_groups(runs: Runs, space: Space, sites: Sites) -> GroupDetails:
    from annstore.tables.stored import kept

    first_tree, first, root = node_id(GROUP_TREES, 0), node_id(GROUP_KEYS, 0), node_id(GROUP_KEYS, 1)
    trees = groups.trees_of(space, Host(), sites.ids, kept.groups_of(sites.kept), sites.rows, first_tree)
    runs[first_tree] = trees.payloads
    runs[first] = groups.directory_payloads(first, trees.keys, trees.checks, trees.roots)
    runs[root] = [lookups.root_payload([(trees.keys[0], first + len(runs[first]) - 1)])]
    return GroupDetails(len(trees.payloads), root, len(trees.keys), len(runs[first]) + 1)


def _add_keys(runs: Runs, sites: Sites, layout: Layout) -> KeyDetails:
    from annstore.tables.stored.blocks import places_of_keys

    first, root = node_id(KEYS, 0), node_id(KEYS, 1)
    places = places_of_keys(sites.kept, key_records.SPARE_BITS)
    places, numbers = lookups.ranked_places(places, sites.ids, lambda: sites.kept, layout)
    runs[first] = lookups.key_payloads(first, places, numbers)
    runs[root] = [lookups.root_payload([(places[0], first + len(runs[first]) - 1)])]
    return KeyDetails(root, len(runs[first]) + 1)
