"""Mahalanobis distances and shifted ellipsoids."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from annstore.arrays import Floats
from annstore.distances.description import Description
from annstore.distances.space import HUGE, Distance, ScalingSpace, Space
from annstore.errors import InputError

_MAX_MATRIX_DIM = 64
# Axes that differ by less are taken as they come.
_MIN_OCTAVES, _MAX_OCTAVES = 2, 40
_AGREEMENT = 0.9  # the share of sites for which an axis must matter less, if it is to get a smaller unit


def _units_for(diagonals: Floats, are_covariances: bool) -> Floats:
    """From the typical root of each diagonal entry of the precisions, relative to the largest."""
    octaves = np.log2(diagonals) / (-2 if are_covariances else 2)
    typical = np.median(octaves - octaves.mean(axis=1, keepdims=True), axis=0)
    below = np.minimum(np.rint(typical.max() - typical), _MAX_OCTAVES).astype(np.int64)
    # A node's bound is that of its worst site, so units that suit only a majority would loosen most bounds.
    below[(octaves < octaves[:, [typical.argmax()]]).mean(axis=0) < _AGREEMENT] = 0
    return np.ldexp(1.0, -below) if below.max() >= _MIN_OCTAVES else np.ones(len(below))


class Mahalanobis(Distance):
    """sqrt(v'Mv) for v = query - site, with one matrix for all sites.

    Args:
        precision: M itself, symmetric and positive definite.
        covariance: Or else its inverse.

    >>> wide = annstore.distances.Mahalanobis(covariance=[[4, 0], [0, 1]])
    >>> annstore.build(None, [[2, 0]], distance=wide).query([0, 0]).distances
    array([1.])
    """

    _family = "one-matrix"

    def __init__(self, *, precision: ArrayLike | None = None, covariance: ArrayLike | None = None) -> None:
        if (precision is None) == (covariance is None):
            raise InputError("Mahalanobis takes either precision or covariance")
        self._kind = "precision" if covariance is None else "covariance"
        try:
            self._matrix = np.array(precision if covariance is None else covariance, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"the {self._kind} is not a matrix of numbers: {error}") from None
        if self._matrix.ndim != 2 or self._matrix.shape[0] != self._matrix.shape[1]:
            raise InputError(f"the {self._kind} must be a square matrix, not of shape {self._matrix.shape}")
        if not (np.abs(self._matrix) <= HUGE).all():
            raise InputError(f"the {self._kind} matrix must be finite, with magnitudes up to {HUGE:g}")
        self._space({"coords": len(self._matrix)}).geometry  # noqa: B018 - factoring it checks it

    def __repr__(self) -> str:
        return f"Mahalanobis({self._kind}={self._matrix.tolist()})"

    def _space(self, widths: Mapping[str, int]) -> Space:
        return OneMatrixSpace(widths, self._kind, self._matrix)


class OneMatrixSpace(ScalingSpace):
    family = Mahalanobis._family

    def __init__(self, widths: Mapping[str, int], kind: str, matrix: Floats) -> None:
        if widths.keys() & {"precisions", "covariances"}:
            raise InputError(
                "give one matrix in Mahalanobis(...), or one a site with distance='mahalanobis', not both"
            )
        super().__init__("mahalanobis", widths)
        if len(matrix) != self.dim:
            raise InputError(
                f"the {kind} is {len(matrix)}×{len(matrix)}, but sites have {self.dim} coordinates"
            )
        self._arguments = {kind: matrix.tolist()}
        self.parameters = [kind == "covariance", *matrix.ravel().tolist()]

    def fitted_to(self, sample: Floats) -> Self:
        ((kind, matrix),) = self._arguments.items()
        return self.in_units(_units_for(np.diagonal(matrix)[None], kind == "covariance"))

    def describe(self, sample: Floats) -> Description:
        return {"name": self.name, "matrix": self._arguments}


class EllipsoidSpace(ScalingSpace):
    """A matrix, or its diagonal, for each site and, under "ellipsoid", an offset."""

    def __init__(self, name: str, widths: Mapping[str, int]) -> None:
        self.accepts = ("weights", "precisions", "covariances", *(["offsets"] if name == "ellipsoid" else []))
        super().__init__(name, widths)
        if ("precisions" in widths) == ("covariances" in widths):
            raise InputError(
                f"the distance {name!r} needs a matrix for each site: either precisions or covariances"
            )
        if name == "ellipsoid" and "offsets" not in widths:
            raise InputError("the distance 'ellipsoid' needs offsets; without them, use 'mahalanobis'")
        self._role = "covariances" if "covariances" in widths else "precisions"
        if widths[self._role] not in (self.dim**2, self.dim):
            raise InputError(
                f"{self._role} must have {self.dim**2} numbers a site, or {self.dim} for a diagonal matrix, "
                f"not {widths[self._role]}"
            )
        self.expect_width("offsets", self.dim)
        self.parameters = [self._role == "covariances"]
        # In one dimension, released files have the summaries of whole matrices.
        if widths[self._role] == self.dim > 1 and name != "ellipsoid":
            self.family = "diagonal"
            self.parameters.append(name == "sqmahalanobis")
        elif self.dim > _MAX_MATRIX_DIM:
            raise InputError(
                f"sites have {self.dim} coordinates; with a whole matrix each, the limit is {_MAX_MATRIX_DIM}"
            )

    def fitted_to(self, sample: Floats) -> Self:
        entries = self.by_role(sample)[self._role]
        diagonals = entries if entries.shape[1] == self.dim else entries[:, :: self.dim + 1]
        return self.in_units(_units_for(diagonals, self._role == "covariances"))
