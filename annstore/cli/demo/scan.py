"""The brute-force search that the demo checks and times the index against."""

import numpy as np

_EARTH_RADIUS_KM = 6371.0088
# Queries to a matrix product. With more, the result leaves the CPU's cache and BLAS starts threads, which
# slow the scan and would flatter the index.
_BLOCK = 2


class Scan:
    """Great-circle search that looks at every site."""

    def __init__(self, sites: np.ndarray, weights: np.ndarray | None) -> None:
        self._sites = _unit_vectors(sites)
        self._columns = np.ascontiguousarray(self._sites.T)
        self._weights = weights

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The row of the best site for each point."""
        vectors = _unit_vectors(points)
        blocks = (vectors[start : start + _BLOCK] for start in range(0, len(vectors), _BLOCK))
        return np.concatenate([self._best(block @ self._columns) for block in blocks])

    def distances(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Weighted kilometres from each point to the site in the matching row."""
        vectors, sites = _unit_vectors(points), self._sites[rows]
        angles = np.arctan2(np.linalg.norm(np.cross(vectors, sites), axis=1), (vectors * sites).sum(axis=1))
        return _EARTH_RADIUS_KM * angles * (1 if self._weights is None else self._weights[rows])

    def _best(self, cosines: np.ndarray) -> np.ndarray:
        if self._weights is None:
            return cosines.argmax(axis=1)
        arcs = np.arccos(np.clip(cosines, -1, 1, out=cosines), out=cosines)
        arcs *= self._weights
        return arcs.argmin(axis=1)


def _unit_vectors(points: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(points).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
