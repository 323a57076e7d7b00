"""A gauge's floor, from a few of its gradients: a number f with value(v) >= f * max|v| for every v.

Each gradient g gives value(v) >= <g, v>, and so does any mixture of gradients and 0. A mixture that points
straight at a face of the unit cube is constant on it, so the longest such mixture gives that face's floor.
"""

import numpy as np

from annstore.arrays import Floats

# These affect only how high the floor is, and how long it takes to find.
_PIVOTS_AN_AXIS = 5
_STAND_IN_LENGTH = 1e-6
_LEAST_PIVOT = 1e-9


def floors_of_mixtures(gradients: Floats, tolerance: float) -> Floats:
    """One floor for each body. `gradients` has shape (bodies, m, dim), and may err by `tolerance`."""
    bodies, _, dim = gradients.shape
    normals = np.vstack([np.eye(dim), -np.eye(dim)])
    with np.errstate(all="ignore"):
        chosen, shares = _longest_mixtures(gradients, normals)
    # What follows holds for any shares that sum to at most 1, however badly they were chosen.
    parts = shares[..., None] * gradients[np.arange(bodies)[:, None, None], chosen]
    mixtures = parts.sum(axis=2)
    along = (mixtures * normals).sum(axis=2)
    across = np.where(normals == 0, np.abs(mixtures), 0).sum(axis=2)
    return (along - across - tolerance * np.abs(parts).sum(axis=(2, 3))).min(axis=1)


def _longest_mixtures(gradients: Floats, normals: Floats) -> tuple[np.ndarray, Floats]:
    """For each body and normal, `dim` gradients by number, and their shares.

    The simplex method finds the least total amount of gradients that adds up to the normal. It starts from
    short stand-ins along the axes, which any useful gradient displaces.
    """
    bodies, _, dim = gradients.shape
    scaled = gradients / np.abs(gradients).max(axis=(1, 2), keepdims=True)
    columns = np.ascontiguousarray(scaled.transpose(0, 2, 1))
    signs = normals.sum(axis=1)[:, None, None]
    inverses = np.tile(signs * np.eye(dim) / _STAND_IN_LENGTH, (bodies, 1, 1, 1))
    chosen = np.full((bodies, len(normals), dim), -1)
    for _ in range(_PIVOTS_AN_AXIS * dim):
        gains = np.einsum("bnij->bnj", inverses) @ columns
        entering = gains.argmax(axis=2)
        gain = np.take_along_axis(gains, entering[..., None], 2)[..., 0]
        body, normal = np.nonzero(gain > 1 + _LEAST_PIVOT)
        if not len(body):
            break
        inverse, enters, each = inverses[body, normal], entering[body, normal], np.arange(len(body))
        amounts = np.einsum("pij,pj->pi", inverse, normals[normal])
        rates = np.einsum("pij,pj->pi", inverse, scaled[body, enters])
        leaves = np.where(rates > _LEAST_PIVOT, amounts / rates, np.inf).argmin(axis=1)
        row = inverse[each, leaves] / rates[each, leaves, None]
        inverse -= rates[:, :, None] * row[:, None, :]
        inverse[each, leaves] = row
        inverses[body, normal], chosen[body, normal, leaves] = inverse, enters
    amounts = np.einsum("bnij,nj->bni", inverses, normals)
    amounts = np.where((chosen >= 0) & (amounts > 0), amounts, 0)
    return chosen, np.nan_to_num(amounts / amounts.sum(axis=2, keepdims=True))
