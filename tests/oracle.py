"""Brute force in extended precision, and a checker for the promise. It imports nothing from annstore.

oracle = Oracle(sites, "euclidean", ids=ids, weights=weights)
oracle.check(points, index.query(points, k=3), eps=0.1)
oracle.check_radius(points, 0.5, index.query_radius(points, 0.5))
distances, ids = oracle.nearest(points, k=3)
"""

from functools import cached_property

import numpy as np
from formulas import WIDE, formula_for, inverse

MISSING = np.iinfo(np.int64).min
ROUNDING = 1e-9
PAIRS_PER_BLOCK = 1 << 15


class Oracle:
    """Takes `build`'s arguments as arrays. `distance` is a name, a `UserGauge` or a `UserBregman`;
    `precisions` or `covariances` may be one matrix for all sites, or else a diagonal for each."""

    def __init__(
        self,
        sites,
        distance="euclidean",
        *,
        ids=None,
        weights=None,
        costs=None,
        precisions=None,
        covariances=None,
        offsets=None,
        params=None,
        period=None,
    ):
        self.sites = np.asarray(sites, np.float64)
        n, d = self.sites.shape
        self.ids = np.arange(n) if ids is None else np.asarray(ids, np.int64)
        self.weights = np.ones(n) if weights is None else np.asarray(weights, np.float64)
        self.costs = np.zeros(n) if costs is None else np.asarray(costs, np.float64)
        if covariances is not None:
            precisions = inverse(_matrices(covariances, n, d))
        elif precisions is not None:
            precisions = _matrices(precisions, n, d).astype(WIDE)
        if precisions is not None:
            precisions = np.broadcast_to(precisions, (n, d, d))
        offsets, params = (None if x is None else np.asarray(x, np.float64) for x in (offsets, params))
        self._formula = formula_for(distance, self.sites, precisions, offsets, params, period)
        columns = self.sites, self.weights, self.costs, precisions, offsets, params
        self._columns = [x for x in columns if x is not None]
        self._by_id = np.argsort(self.ids)

    def distances(self, points, ids):
        """The distance from points[i] to the site ids[i], in extended precision."""
        return self._exact(_batch(points), self.rows(np.asarray(ids)))

    def nearest(self, points, k=1, *, max_distance=np.inf, allow=None, exclude=None):
        """(distances, ids) of shape (m, k), as an exact query must return them."""
        distances, rows = self._nearest(_batch(points), k, self._eligible(allow, exclude))
        distances = distances.astype(np.float64)
        found = np.isfinite(distances) & (distances <= max_distance)
        ids = np.full(rows.shape, MISSING)
        ids[found] = self.ids[rows[found]]
        return np.where(found, distances, np.inf), ids

    def check(self, points, result, eps=0.0, *, max_distance=np.inf, allow=None, exclude=None):
        """Assert all that `query` promises. Returns the worst ratio of an answer to the true distance."""
        points = _batch(points)
        distances, ids = (np.atleast_2d(x) for x in result)
        assert distances.dtype == np.float64 and ids.dtype == np.int64
        assert distances.shape == ids.shape and len(ids) == len(points)

        def require(holds, fault, **evidence):
            if not holds.all():
                i = np.argwhere(~holds)[0, 0]
                shown = {"point": points, "ids": ids, "distances": distances, **evidence}
                details = "".join(f"\n  {name} = {x[i].astype(object).tolist()}" for name, x in shown.items())
                raise AssertionError(f"{fault}: query {i}, one of {(~holds).any(axis=1).sum()}{details}")

        found = ids != MISSING
        require(np.where(found, np.isfinite(distances), distances == np.inf), "inf and MISSING disagree")
        require(~found | (distances <= max_distance), "beyond max_distance")
        before, after = distances[:, :-1], distances[:, 1:]
        ordered = (before < after) | ((before == after) & (ids[:, :-1] < ids[:, 1:])) | ~found[:, 1:]
        require(ordered, "not ascending by distance, then id")
        ranked = np.sort(ids, axis=1)
        require((ranked[:, :-1] != ranked[:, 1:]) | (ranked[:, 1:] == MISSING), "a site returned twice")
        eligible = self._eligible(allow, exclude)
        rows = np.full(ids.shape, -1)
        rows[found] = self.rows(ids[found])
        require(np.append(eligible, True)[rows], "a filtered id")

        own, slack = self._evaluate(points, rows)
        true, true_rows = self._nearest(points, ids.shape[1], eligible)
        true_slack = self._evaluate(points, true_rows)[1].max(axis=1, keepdims=True)
        with np.errstate(invalid="ignore", divide="ignore"):
            faithful = np.isfinite(own) & (np.abs(distances - own) <= ROUNDING * own + slack)
            ratios = np.where(found & (true > 0), own / true, 1)
        require(~found | faithful, "not the site's own distance", own=own)
        limit = (1 + eps) * (true * (1 + ROUNDING) + true_slack) + slack
        require(~found | (own <= limit), f"bound broken at eps {eps}", true=true, ratios=ratios)
        absent = np.isinf(true) | (true * (1 + ROUNDING) + true_slack > max_distance)
        require(found | absent, "a qualifying site is missing", true=true)
        if eps == 0 and found.any():
            twins = np.where(found, self._earlier_twins(eligible)[rows], -1)
            query = np.arange(len(ids))[:, None] * len(self.ids)
            returned = np.isin(query + twins, (query + rows)[found])
            require((twins < 0) | returned, "an identical site has a smaller id")
        return float(ratios.max(initial=1))

    def check_radius(self, points, r, result, *, allow=None, exclude=None):
        """Assert all that `query_radius` promises; within rounding of r a site may go either way."""
        points = _batch(points)
        queries, ids, distances = result
        assert (queries.dtype, ids.dtype, distances.dtype) == (np.int64, np.int64, np.float64)
        assert (np.lexsort((ids, distances, queries)) == np.arange(len(ids))).all(), "out of order"
        assert (distances <= r).all(), "beyond the radius"
        eligible = self._eligible(allow, exclude)
        rows = self.rows(ids)
        assert eligible[rows].all(), "a filtered id"
        own = self._exact(points[queries], rows)
        slack = self._formula.allowance(points[queries], rows)
        faithful = np.isfinite(own) & (np.abs(distances - own) <= ROUNDING * own + slack)
        assert faithful.all(), "not the site's own distance"
        returned = queries * len(self.ids) + rows
        assert len(np.unique(returned)) == len(returned), "a site returned twice"

        queries, rows, true = self._shortlist(points, eligible, lambda high: r)
        slack = self._formula.allowance(points[queries], rows)
        inside = np.isfinite(true) & (true * (1 + ROUNDING) + slack <= r)
        lost = inside & ~np.isin(queries * len(self.ids) + rows, returned)
        assert not lost.any(), f"query {queries[lost][0]} lacks id {self.ids[rows[lost][0]]}"

    def rows(self, ids):
        """Where these ids are in `sites`."""
        ranks = np.searchsorted(self.ids, ids, sorter=self._by_id)
        assert (ranks < len(self.ids)).all() and (self.ids[self._by_id[ranks]] == ids).all(), "an unknown id"
        return self._by_id[ranks]

    def _eligible(self, allow, exclude):
        eligible = np.ones(len(self.ids), bool) if allow is None else np.isin(self.ids, allow)
        return eligible if exclude is None else eligible & ~np.isin(self.ids, exclude)

    def _exact(self, points, rows):
        with np.errstate(all="ignore"):
            return self._formula.exact(points, rows) * self.weights[rows] + self.costs[rows]

    def _evaluate(self, points, rows):
        """Distances and absolute allowances for an (m, k) table of rows, where -1 is no site."""
        distances, slack = np.full(rows.shape, np.inf, WIDE), np.zeros(rows.shape)
        real = rows >= 0
        paired = points[np.nonzero(real)[0]]
        distances[real] = self._exact(paired, rows[real])
        slack[real] = self._formula.allowance(paired, rows[real])
        return distances, slack

    def _shortlist(self, points, eligible, cutoff):
        """(queries, rows, distances) of every pair that may lie within cutoff(upper bounds)."""
        pairs = [np.empty(0, np.int64)]
        n = max(1, len(self.ids))
        step = max(1, PAIRS_PER_BLOCK // n)
        for start in range(0, len(points) if eligible.any() else 0, step):
            with np.errstate(all="ignore"):
                low, high = self._formula.bracket(points[start : start + step])
                low = low * self.weights + self.costs * (1 - 1e-15)
                high = np.where(eligible, high * self.weights + self.costs * (1 + 1e-15), np.inf)
            possible = eligible & ~((low > cutoff(high)) & (low < np.inf))  # an overflow proves nothing
            pairs.append(start * n + np.flatnonzero(possible))
        queries, rows = np.divmod(np.concatenate(pairs), n)
        return queries, rows, self._exact(points[queries], rows)

    def _nearest(self, points, k, eligible):
        def kth(high):
            if k == 1:
                return high.min(axis=1, keepdims=True)
            return np.partition(high, k - 1, axis=1)[:, k - 1, None] if k < high.shape[1] else np.inf

        queries, rows, exact = self._shortlist(points, eligible, kth)
        order = np.lexsort((self.ids[rows], exact, queries))
        ranks = np.arange(len(order)) - np.searchsorted(queries, queries)
        best, ranks = order[ranks < k], ranks[ranks < k]
        distances, table = np.full((len(points), k), np.inf, WIDE), np.full((len(points), k), -1)
        distances[queries[best], ranks], table[queries[best], ranks] = exact[best], rows[best]
        return distances, table

    @cached_property
    def _twin_groups(self):
        """Rows in an order that puts identical sites together by id, and a number for each such group."""
        columns = np.hstack([x.reshape(len(self.ids), -1).astype(np.float64) for x in self._columns])
        order = np.lexsort((self.ids, *columns.T))
        return order, np.cumsum(np.diff(columns[order], axis=0, prepend=np.nan).any(axis=1))

    def _earlier_twins(self, eligible):
        """For each row, the eligible identical site with the next smaller id, or -1."""
        order, groups = self._twin_groups
        order, groups = order[eligible[order]], groups[eligible[order]]
        same = groups[1:] == groups[:-1]
        twins = np.full(len(self.ids), -1)
        twins[order[1:][same]] = order[:-1][same]
        return twins


def _matrices(given, n, d):
    """A square array that could be either is one matrix if it is symmetric."""
    given = np.asarray(given, np.float64)
    if given.shape == (n, d) and not np.array_equal(given, given.T):
        return given[:, :, None] * np.eye(d)
    return given.reshape(-1, d, d)


def _batch(points):
    return np.atleast_2d(np.asarray(points, np.float64))
