"""Estimates the paper's tau: how fast a distance may change, relative to its value.

f is tau-admissible about p if |grad f| |x - p| <= tau f and |Hess f| |x - p|^2 <= tau^2 f.
"""

import itertools

import numpy as np

from annstore.arrays import Floats
from annstore.distances.space import Space

_PAIRS = 32
_MAX_AXES = 8


def _within_hull(points: Floats, others: Floats, axes: int) -> tuple[Floats, Floats, Floats]:
    """Each point moved toward its others, some axes there, and steps along those that stay in their hull."""
    share, centres = 0.1, others.mean(axis=1)
    _, spreads, directions = np.linalg.svd(others - centres[:, None], full_matrices=False)
    room = share * spreads[:, :axes] / (4 * others.shape[1])
    return points + share * (centres - points), directions[:, :axes], room


def estimate_tau(space: Space, sample: Floats) -> float | None:
    """The largest ratio seen, by finite differences, with x at one sampled site and p at another."""
    if len(sample) < 2:
        return None
    rng = np.random.default_rng(0)
    axes = min(space.dim, _MAX_AXES)
    # For each pair of axes, the four corners of a square; its diagonal if the two are the same.
    signs = np.array(list(itertools.product((0.5, -0.5), repeat=2)))
    unit = np.eye(axes)
    stencil = signs[:, 0, None, None, None] * unit[:, None] + signs[:, 1, None, None, None] * unit[None, :]
    pairs = rng.integers(len(sample), size=(_PAIRS, 2))
    points, sites = sample[pairs[:, 0], : space.dim], sample[pairs[:, 1]]
    if space.keeps_to_hull:
        others = sample[rng.integers(len(sample), size=(_PAIRS, 4 * axes)), : space.dim]
        points, directions, room = _within_hull(points, others, axes)
    else:
        directions = np.broadcast_to(np.eye(axes, space.dim), (_PAIRS, axes, space.dim))
        room = 0.1 * np.minimum(points - space.low, space.high - points)[:, :axes]
    lengths = np.linalg.norm(points - sites[:, : space.dim], axis=1, keepdims=True)
    steps = np.minimum(1e-3 * lengths, room)
    usable = np.flatnonzero((steps > 1e-12 * np.abs(directions @ points[..., None])[..., 0]).all(axis=1))
    f = np.full((_PAIRS, 4 * axes * axes), np.nan)
    with np.errstate(all="ignore"):
        for pair in usable:
            queries, faults = space.query_rows(
                points[pair] + (stencil * steps[pair]).reshape(-1, axes) @ directions[pair]
            )
            if not faults:
                f[pair] = space.scan(queries, sites[pair : pair + 1]).ravel()
        corners = f.reshape(_PAIRS, 4, axes, axes).swapaxes(0, 1)
        a, b, c, d = corners / corners[1, :, :1, :1]
        scales = lengths / steps
        gradients = np.diagonal(a - d, axis1=1, axis2=2) / 2 * scales
        hessians = (a - b - c + d) * scales[:, :, None] * scales[:, None, :]
        is_finite = np.isfinite(hessians).all(axis=(1, 2))
        if not is_finite.any():
            return None
        steepest = np.linalg.norm(gradients[is_finite], axis=1).max()
        most_bent = np.sqrt(np.linalg.norm(hessians[is_finite], 2, axis=(1, 2))).max()
    return float(f"{min(max(steepest, most_bent), 1e300):.3g}")
