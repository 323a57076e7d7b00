"""Calls that should cost little more than a plain one: options on one point, and filters over a region."""

import shutil
from functools import partial

import numpy as np
from harness import duration, fastest, need, require

import annstore

POINTS = 5000
REGION_QUERIES = 2000


def compare(table, label, ours, plain, count, at_most):
    taken, usual = (seconds / count for seconds in fastest(ours, plain, rounds=25))
    label = f"{label}: {duration(taken)} against {duration(usual)}"
    table.measure(label, value=taken / usual, unit="×", at_most=at_most)


def small_calls(bench, table):
    work = bench.work("places")
    points = list(work.queries[:POINTS])
    tens = list(np.resize(work.queries, (len(points), 10, 2)))
    truth = work.truth(1)[: len(points), 0]
    limit = float(np.median(truth))
    with bench.open("places") as index:
        ask = index.query
        calls = {
            "One point, `eps=0`": (lambda: [ask(x, eps=0) for x in points], 1.5),
            "One point, `max_distance`": (lambda: [ask(x, max_distance=limit) for x in points], 1.5),
            "Ten points": (lambda: [ask(x) for x in tens], 3),
        }
        exact, limited, grouped = (np.array([x.distances for x in call()]) for call, _ in calls.values())
        require(np.allclose(exact[:, 0], truth, 1e-9, 0), "an exact answer is not the nearest")
        is_clear = ~np.isclose(truth, limit, 1e-9, 0)
        require(((limited[:, 0] <= limit) == (truth <= limit))[is_clear].all(), "max_distance is not kept")
        require(np.array_equal(grouped.ravel(), ask(np.vstack(tens)).distances[:, 0]), "ten points differ")
        for label, (call, at_most) in calls.items():
            plain = lambda: [ask(x) for x in points]  # noqa: E731
            compare(table, f"{label}, over a plain point", call, plain, len(points), at_most)


def regions(bench, table):
    """The region is the disc, about the median place, that holds a fifth of the places."""
    sites = bench.work("places").sites
    centre = np.median(sites, axis=0)
    lengths = np.hypot(*(sites - centre).T)
    by_length = np.argsort(lengths)
    inside, outside = np.split(by_length, [len(sites) // 5])
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, (REGION_QUERIES, 2))
    queries = centre + noise * lengths[inside[-1]]
    far = np.argsort(np.hypot(*(sites - sites[by_length[-1]]).T))

    def against_the_rest(label, run, remaining, at_most):
        path = bench.folder / "remaining.ann"
        with annstore.build(path, sites[remaining], ids=remaining, diagram=False, overwrite=True) as rest:
            plain = partial(rest.query, queries, eps=0)
            truth = need("scipy.spatial").cKDTree(sites[remaining]).query(queries)[0]
            require(np.allclose(run().distances[:, 0], truth, 1e-9, 0), f"{label}: not the nearest")
            require(np.array_equal(run().ids, plain().ids), f"{label}: other sites than a tree's")
            compare(table, f"{label}, over a tree of the rest", run, plain, len(queries), at_most)

    with bench.open("places") as index:
        exact = partial(index.query, queries, eps=0)
        against_the_rest("A fifth of the sites in `exclude`", partial(exact, exclude=inside), outside, 10)
        for count in (len(sites) // 200, len(sites) // 5):
            label = f"`allow` names {count:,} far sites"
            against_the_rest(label, partial(exact, allow=far[:count]), far[:count], 10)
    with annstore.open(shutil.copy(bench.path("places"), bench.folder / "deleted.ann"), "r+") as index:
        index.delete(inside)
        require(index.info()["deleted"] == len(inside), "the deletion was compacted")
        against_the_rest("A fifth of the sites deleted", partial(index.query, queries, eps=0), outside, 5)


def infinite(bench, table):
    work = bench.work("hist4")
    ordinary = work.queries[:REGION_QUERIES]
    with_zero = ordinary * [0, 1, 1, 1]
    with annstore.build(bench.folder / "reverse.ann", work.sites, distance="reverse-kl") as index:
        require(np.isinf(index.query(with_zero).distances).all(), "a site is not infinitely far")
        runs = (partial(index.query, queries) for queries in (with_zero, ordinary))
        compare(table, "hist4, `reverse-kl` with a zero, over an ordinary query", *runs, len(ordinary), 5)
