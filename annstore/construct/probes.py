"""Runs one step of construction alone, for measuring it."""

import numpy as np
from numpy.typing import ArrayLike

from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.distances.catalogue import space_for
from annstore.search.host import Host


def thin_cell(points: ArrayLike, low: ArrayLike, high: ArrayLike, eps: float, pairwise: bool) -> Ints:
    """The rows that one uncapped cell keeps of these Euclidean sites."""
    rows = np.ascontiguousarray(points, dtype=np.float64)
    geometry = space_for("euclidean", {"coords": rows.shape[1]}).geometry
    corners = np.array([low, high], dtype=np.float64).tolist()
    return np.array(engine.thin_cell(geometry, Host(), rows, corners[0], corners[1], eps, pairwise))
