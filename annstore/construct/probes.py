"""Runs one step of construction alone, for measuring it."""

import numpy as np
from numpy.typing import ArrayLike

from annstore.distances.catalogue import space_for
from annstore.native import Ints
from annstore.search.host import Host


def thin_cell(points: ArrayLike, low: ArrayLike, high: ArrayLike, eps: float, pairwise: bool) -> Ints:
    """The rows that one uncapped cell keeps of these Euclidean sites."""
    rows = np.ascontiguousarray(points, dtype=np.float64)
    metric = space_for("euclidean", {"coords": rows.shape[1]}).metric
    return np.array(metric.thin_cell(Host(), rows, np.asarray(low), np.asarray(high), eps, pairwise))
