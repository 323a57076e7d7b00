"""Queries chosen to break the promise, and the check that runs them past the oracle."""

import numpy as np
from scenes import directions

from annstore import MISSING


def pick(rng, rows, m):
    return rows[rng.integers(len(rows), size=m)]


def near_sites(scene, m):
    """On sites, and off them by anything from a rounding error to the gap to another site."""
    rng, d = scene.rng, scene.sites.shape[1]
    start = pick(rng, scene.sites, m)
    gaps = np.abs(start - pick(rng, scene.sites, m)).max(axis=1, keepdims=True)
    powers = np.where(rng.random((m, 1)) < 0.7, rng.uniform(-2.5, 0, (m, 1)), rng.uniform(-15, 0, (m, 1)))
    steps = directions(rng, m, d) * gaps * 10**powers * (rng.random((m, 1)) < 0.95)
    return scene.kind.domain.legal(start + steps)


def between_sites(scene, m):
    """On chords, which cross the hollows where many sites are nearly tied."""
    start, end = (pick(scene.rng, scene.sites, m) for _ in range(2))
    return scene.kind.domain.legal(start + (end - start) * scene.rng.random((m, 1)))


def far_outside(scene, m):
    """From just outside the sites' box to the largest legal magnitude, some nearly along an axis."""
    rng, d = scene.rng, scene.sites.shape[1]
    extent = np.ptp(scene.sites, axis=0).max() or 1.0
    powers = rng.random((m, 1)) * rng.choice([1, 3, 12, 200], (m, 1))
    steps = directions(rng, m, d) * rng.choice([1, 1, 1, 1e-3, 0], (m, d)) * extent * 10**powers
    return scene.kind.domain.legal(pick(rng, scene.sites, m) + steps)


def near_axes(scene, m):
    """Sites with coordinates shrunk towards zero, which is the edge of a divergence's domain."""
    rng, shape = scene.rng, (m, scene.sites.shape[1])
    powers = rng.random(shape) * rng.choice([0, 0, 3, 20, 130], shape)
    return scene.kind.domain.legal(pick(rng, scene.sites, m) / 10**powers)


def scattered(scene, m):
    others = [probe(scene, m // 6) for probe in (between_sites, far_outside, near_axes)]
    return np.vstack([near_sites(scene, m - 3 * (m // 6)), *others])


def on_cell_boundaries(scene, index, m):
    """Corners and faces of the diagram's cells, and the floats on either side of them."""
    rng, domain, d = scene.rng, scene.kind.domain, scene.sites.shape[1]
    if index.info()["diagram"] is None:
        return np.empty((0, d))
    period = np.array(index.info()["period"] or [0] * d)
    reach = np.where(period > 0, 0.49 * period, 1e100)
    boxes = pick(rng, index.cells(-reach, reach), m)
    low, high = domain.legal(boxes[:, 0]), domain.legal(boxes[:, 1])
    points = np.where(rng.random((m, d)) < 0.5, low, high)
    points = np.where(rng.random((m, d)) < 0.25, low + (high - low) * rng.random((m, d)), points)
    nudged = np.nextafter(points, rng.choice([-np.inf, np.inf], (m, d)))
    return domain.legal(np.where(rng.random((m, d)) < 0.7, nudged, points))


def near_bisectors(scene, m, eps):
    """Points where the second nearest site is only just too far to be an answer."""
    oracle, start = scene.oracle, near_sites(scene, m)
    ids = oracle.nearest(start, 2)[1]
    start, (first, second) = start[ids[:, 1] != MISSING], ids[ids[:, 1] != MISSING].T
    inside, outside = (oracle.sites[oracle.rows(x)] for x in (first, second))
    middle = start
    for _ in range(24):
        too_far = oracle.distances(middle, second) > (1 + eps + 1e-8) * oracle.distances(middle, first)
        inside = np.where(too_far[:, None], middle, inside)
        outside = np.where(too_far[:, None], outside, middle)
        middle = scene.kind.domain.legal((inside + outside) / 2)
    return inside


def worst_cases(scene, index, points, keep, rounds=5):
    """Climb from the points that are answered worst towards ones answered still worse.

    The site tree steers, because it is fast (k=2 keeps it off the diagram); the oracle judges what is found.
    """

    def ratios(queries):
        with np.errstate(all="ignore"):
            found = index.query(queries).distances / index.query(queries, 2, eps=0).distances
        return np.nan_to_num(found[:, 0], nan=1)

    rng, d = scene.rng, points.shape[1]
    first = ratios(points)
    order = np.argsort(-first)[:keep]
    best, scores, each = points[order], first[order], np.arange(len(order))
    answers = index.query(best).ids[:, 0]
    homes = scene.sites[scene.oracle.rows(np.where(answers == MISSING, scene.oracle.ids[0], answers))]
    reach = np.abs(best - homes).max(axis=1, keepdims=True)
    for step in 0.4 ** np.arange(rounds):
        tries = scene.kind.domain.legal(best + step * reach * rng.normal(size=(10, len(best), d)) / 2)
        tried = ratios(tries.reshape(-1, d)).reshape(10, -1)
        winner = tried.argmax(axis=0)
        better = tried[winner, each] > scores
        best[better], scores[better] = tries[winner, each][better], tried[winner, each][better]
    return best


def check_promise(scene, index, m=500):
    """Judge about 4m answers with the oracle, the worst of 20m more among them. Returns the worst ratio."""
    eps, oracle = index.info()["eps"], scene.oracle
    crowd = np.vstack([scattered(scene, 8 * m), on_cell_boundaries(scene, index, 12 * m)])
    sample = pick(scene.rng, crowd, m)
    points = np.vstack([sample, near_bisectors(scene, m // 2, eps), worst_cases(scene, index, crowd, m // 4)])
    worst = oracle.check(points, index.query(points), eps)
    points = np.vstack([sample, near_bisectors(scene, m // 2, 0)])
    oracle.check(points, index.query(points, eps=0), 0)
    for k, smaller in ((5, 0), (3, eps)):
        points = pick(scene.rng, crowd, m // 2)
        oracle.check(points, index.query(points, k, eps=smaller), smaller)
    return worst


def routes(index, points):
    """The set of (route, leaves read) that the points take."""
    return {(plan["route"], plan["leaves"]) for plan in map(index.explain, points)}


ONE_LEAF = ("diagram", 1)
