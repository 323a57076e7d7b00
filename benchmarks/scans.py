"""The fastest honest brute force: lifted sites, a blocked BLAS product, argmin."""

import numpy as np

TILES = ((32, 4096), (128, 1024), (256, 4096), (8, 16384), (1024, 256))  # (queries, sites) per product


class Scan:
    """`lifting` is (planes, lift), where lift(q) @ planes.T ranks the sites as their distances do.

    With `costs`, that product is the squared distance itself.
    """

    def __init__(self, lifting, dtype=np.float64, tile=TILES[0], costs=None):
        planes, self.lift = lifting
        self.dtype, (self.height, self.width) = dtype, tile
        starts = range(0, len(planes), self.width)
        self.blocks = [np.ascontiguousarray(planes[i : i + self.width].T, dtype) for i in starts]
        self.costs = costs is not None and [costs[i : i + self.width].astype(dtype) for i in starts]

    def __call__(self, queries):
        lifted = self.lift(queries).astype(self.dtype)
        lowest, winners = np.full(len(lifted), np.inf, self.dtype), np.zeros(len(lifted), np.int64)
        values, rows, each = np.empty_like(lowest), np.empty_like(winners), np.arange(self.height)
        for number, block in enumerate(self.blocks):
            buffer = np.empty((self.height, block.shape[1]), self.dtype)
            for start in range(0, len(lifted), self.height):
                part = slice(start, start + self.height)
                count = len(rows[part])
                scores = np.matmul(lifted[part], block, out=buffer[:count])
                if self.costs:
                    np.sqrt(np.abs(scores, out=scores), out=scores)
                    scores += self.costs[number]
                values[part] = scores[each[:count], scores.argmin(axis=1, out=rows[part])]
            better = values < lowest
            lowest[better], winners[better] = values[better], rows[better] + number * self.width
        return winners


def with_ones(*columns):
    return np.column_stack([*columns, np.ones(len(columns[0]))])


def squares(x):
    return np.einsum("ij,ij->i", x, x)


def lift_euclidean(sites, weights=None):
    centre = sites.mean(axis=0)
    planes = np.column_stack([-2 * (sites - centre), squares(sites - centre)])
    if weights is None:
        return planes, lambda q: with_ones(q - centre)
    planes = np.column_stack([np.ones(len(sites)), planes]) * weights[:, None] ** 2
    return planes, lambda q: with_ones(squares(q - centre), q - centre)


def lift_matrices(sites, precisions):
    centre, (i, j) = sites.mean(axis=0), np.triu_indices(sites.shape[1])
    pull = np.einsum("nij,nj->ni", precisions, sites - centre)
    quadratic = precisions[:, i, j] * np.where(i == j, 1, 2)
    planes = np.column_stack([quadratic, -2 * pull, (pull * (sites - centre)).sum(axis=1)])
    return planes, lambda q: with_ones((q - centre)[:, i] * (q - centre)[:, j], q - centre)


def lift_bregman(sites, value, gradient):
    slopes = gradient(sites)
    return np.column_stack([-slopes, (slopes * sites).sum(axis=1) - value(sites)]), with_ones
