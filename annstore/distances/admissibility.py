"""Estimates the paper's tau: how fast a distance may change, relative to its value.

f is tau-admissible about p if |grad f| |x - p| <= tau f and |Hess f| |x - p|^2 <= tau^2 f.
"""

import itertools

import numpy as np

from annstore.arrays import Floats
from annstore.distances.space import Space

_PAIRS = 32
_MAX_AXES = 8


def estimate_tau(space: Space, sample: Floats) -> float | None:
    """The largest ratio seen, by finite differences, with x at one sampled site and p at another."""
    if len(sample) < 2:
        return None
    rng = np.random.default_rng(0)
    axes = min(space.dim, _MAX_AXES)
    unit = np.eye(axes, space.dim)
    # For each pair of axes, the four corners of a square; its diagonal if the two are the same.
    signs = np.array(list(itertools.product((0.5, -0.5), repeat=2)))
    stencil = signs[:, 0, None, None, None] * unit[:, None] + signs[:, 1, None, None, None] * unit[None, :]
    ratios = []
    for first, second in rng.integers(len(sample), size=(_PAIRS, 2)):
        x, site = sample[first, : space.dim], sample[second : second + 1]
        length = float(np.linalg.norm(x - site[0, : space.dim]))
        steps = np.minimum(1e-3 * length, 0.1 * np.minimum(x - space.low, space.high - x))
        if not (steps[:axes] > 1e-12 * np.abs(x[:axes])).all():
            continue
        queries, faults = space.query_rows((x + stencil * steps).reshape(-1, space.dim))
        if faults:
            continue
        with np.errstate(all="ignore"):
            f = space.scan(queries, site).reshape(4, axes, axes)
            f, scales = f / f[1, 0, 0], length / steps[:axes]
            gradient = np.diagonal(f[0] - f[3]) / 2 * scales
            hessian = (f[0] - f[1] - f[2] + f[3]) * np.outer(scales, scales)
            if np.isfinite(hessian).all():
                ratios += [np.linalg.norm(gradient), np.sqrt(np.linalg.norm(hessian, 2))]
    return float(f"{min(max(ratios), 1e300):.3g}") if ratios else None
