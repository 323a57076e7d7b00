"""The peers. Each function yields one entrant per setting worth trying; `best` picks among them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from harness import PeerError, fastest, need, seconds
from scans import TILES, Scan

SCANNED_QUERIES = 2000  # a scan's cost per query does not depend on the batch beyond this


@dataclass
class Entrant:
    label: str
    run: Callable
    count: int  # queries per run, or 1 for a build
    ids: Callable = np.asarray  # turns what `run` returned into site rows; not timed
    overhead: Callable = lambda: None  # the part of `run` that is not counted
    share: float = 1.0  # of its answers that must be within the bound


def time_each(*entrants, **limits):
    times = fastest(*(work for entrant in entrants for work in (entrant.run, entrant.overhead)), **limits)
    return [(times[2 * i] - times[2 * i + 1]) / entrant.count for i, entrant in enumerate(entrants)]


def best(work, entrants):
    """The fastest of those whose answers pass the check."""
    passing = [x for x in entrants if work.share_within_bound(x.ids(x.run())) >= x.share]
    if not passing:
        raise PeerError("no setting of the peer passes the check")
    return passing[np.argmin(time_each(*passing, rounds=3))] if len(passing) > 1 else passing[0]


def second(result):
    return result[1]


@dataclass
class Tree:
    label: str
    dtype: type
    ask: Callable  # (queries, k)

    def entrant(self, queries, k):
        return Entrant(self.label, partial(self.ask, queries.astype(self.dtype), k), len(queries), second)


def flannrusts(work):
    """Its eps applies to squares."""
    eps = (1 + work.eps) ** 2 - 1
    for dtype, leaf in product((np.float64, np.float32), (8, 16, 32)):
        tree = need("flannrust").KDTree(work.sites.astype(dtype), leaf_size=leaf, threads=1)
        yield (
            Tree(f"flannrust ({dtype.__name__}, leaf {leaf})", dtype, partial(tree.query, eps=eps)),
            tree,
            eps,
        )


def kd_trees(work):
    for dtype, leaf in product((np.float64, np.float32), (8, 16, 32)):
        tree = need("pykdtree.kdtree").KDTree(work.sites.astype(dtype), leafsize=leaf)
        yield Tree(f"pykdtree ({dtype.__name__}, leaf {leaf})", dtype, partial(tree.query, eps=work.eps))
    yield from (tree for tree, _, _ in flannrusts(work))


def trees(work, k=1):
    return (tree.entrant(work.queries, k) for tree in kd_trees(work))


def flannrust_by_point(work):
    for tree, native, eps in flannrusts(work):
        points = list(work.queries[:5000].astype(tree.dtype))

        def run(ask=native.query, points=points, eps=eps):
            return [ask(x, eps=eps)[1] for x in points]

        yield Entrant(tree.label, run, len(points))


def ckdtrees(work):
    for leaf in (8, 16, 32):
        yield (
            f"cKDTree (leaf {leaf})",
            need("scipy.spatial").cKDTree(
                work.sites, leaf, balanced_tree=False, boxsize=work.arguments.get("period")
            ),
        )


def ckdtree(work):
    for label, tree in ckdtrees(work):
        yield Entrant(
            label, partial(tree.query, work.queries, eps=work.eps, p=work.p), len(work.queries), second
        )


def ckdtree_by_point(work):
    points, eps = list(work.queries[:5000]), work.eps
    for label, tree in ckdtrees(work):
        yield Entrant(label, lambda ask=tree.query: [ask(x, eps=eps)[1] for x in points], len(points))


def ckdtree_build(work):
    run = partial(need("scipy.spatial").cKDTree, work.sites, 32, balanced_tree=False, compact_nodes=False)
    yield Entrant("cKDTree (leaf 32, unbalanced)", run, 1, lambda tree: tree.query(work.queries)[1])


def scan(work, most=SCANNED_QUERIES):
    queries = work.queries[:most]
    for dtype in (np.float32, np.float64):
        scans = [Scan(work.lifting, dtype, tile, work.arguments.get("costs")) for tile in TILES]
        quickest = scans[
            np.argmin(fastest(*(partial(x, queries[: max(256, len(queries) // 8)]) for x in scans), rounds=2))
        ]
        yield Entrant(f"scan ({dtype.__name__})", partial(quickest, queries), len(queries))


def gauge_scan(work, value):
    queries, blocks = work.queries[:100], np.array_split(np.asfortranarray(work.sites), 16)

    def run():
        return [np.concatenate([value(q - block) for block in blocks]).argmin() for q in queries]

    yield Entrant("scan with the same function", run, len(queries))


def bregman_scan(work, value, gradient):
    """The definition, vectorised over the sites, without the lifting to a matrix product."""
    queries, sites = work.queries[:200], np.asfortranarray(work.sites)
    values, slopes = value(sites), gradient(sites)

    def run():
        pairs = zip(queries, value(queries), strict=True)
        return [(own - values - np.einsum("ij,ij->i", slopes, q - sites)).argmin() for q, own in pairs]

    yield Entrant("scan of the definition", run, len(queries))


def bann(work):
    search, divergence = need("bann").k_search, {"kl": "kl", "itakura-saito": "is"}[work.distance]
    queries = work.queries[: None if work.sites.shape[1] <= 4 else SCANNED_QUERIES]
    run, build = (partial(search, work.sites, x, 1, work.eps, divergence) for x in (queries, queries[:1]))
    yield Entrant("bann", run, len(queries) - 1, overhead=build)


def bann_or_scan(work):
    yield from bann(work)
    yield from scan(work)


def hnsw(work):
    """For each graph, the smallest search width at which 99.9% of the answers are within the bound."""
    queries = work.queries[:5000].astype(np.float32)

    def ids(answers):
        return [rows[0] for rows, _ in answers]

    for links in (8, 16):
        graph = need("nmslib").init(method="hnsw", space="kldivgenfastrq")
        graph.addDataPointBatch(work.sites.astype(np.float32))
        graph.createIndex({"M": links, "efConstruction": 100})
        run = partial(graph.knnQueryBatch, queries, k=1, num_threads=1)
        for width in np.unique(np.geomspace(1, 600, 26).astype(int)).tolist():
            graph.setQueryTimeParams({"efSearch": width})
            if work.share_within_bound(ids(run())) >= 0.999:
                yield Entrant(f"nmslib HNSW (M {links}, ef {width})", run, len(queries), ids, share=0.999)
                break


def load_rtree(work, stem, capacity):
    rtree = need("rtree.index")
    settings = rtree.Property(
        leaf_capacity=capacity, index_capacity=capacity, fill_factor=0.99, overwrite=True
    )
    settings.near_minimum_overlap_factor = 4
    for suffix in (".dat", ".idx"):
        stem.with_suffix(suffix).unlink(missing_ok=True)
    rtree.Index(str(stem), (np.arange(len(work.sites)), work.sites, work.sites), properties=settings).close()
    return str(stem)


def ask_rtree(work, stem):
    rtree, queries = need("rtree.index"), work.queries[:5000]
    tree = rtree.Index(stem, properties=rtree.Property(near_minimum_overlap_factor=4))
    return partial(tree.nearest_v, queries, queries, strict=True), len(queries)


def rtree_on_disk(work, folder):
    """With its default buffer of ten pages, the counterpart of no cache."""
    for capacity in (16, 32, 90):
        run, count = ask_rtree(work, load_rtree(work, folder / f"query{capacity}", capacity))
        yield Entrant(f"rtree on disk (nodes of {capacity})", run, count, lambda result: result[0])


def rtree_build(work, folder):
    for capacity in (90, 400):
        run = partial(load_rtree, work, folder / f"build{capacity}", capacity)
        yield Entrant(f"rtree bulk load (nodes of {capacity})", run, 1, lambda x: ask_rtree(work, x)[0]()[0])


def floor(queries):
    """Seconds per query just to read the batch and write a distance and an id for each."""

    def touch():
        return queries.max(), np.full(len(queries), 1.0), np.full(len(queries), 1)

    return min(seconds(touch) for _ in range(50)) / len(queries)
