"""Hellinger, Jensen-Shannon and cosine distances, whose places are square roots or unit vectors."""

from collections.abc import Mapping

import numpy as np

from annstore.arrays import Floats
from annstore.distances.space import HUGE, ORDINARY, DiagramBox, Fault, Faults, ListCells, Space


class _MappedSpace(Space):
    accepts = ("weights",)
    # The least and the greatest coordinate of a place.
    _places: tuple[float, float]

    def diagram_box(self, low: Floats, high: Floats, complete: bool) -> DiagramBox:
        margin = np.inf if complete else 0.1 * ((high - low).max() or np.abs(high).max() or 1.0)
        return DiagramBox(
            np.maximum(low - margin, self._places[0]), np.minimum(high + margin, self._places[1]), complete
        )


class _RootSpace(_MappedSpace):
    def __init__(self, name: str, widths: Mapping[str, int]) -> None:
        super().__init__(name, widths)
        self.low[:] = 0

    def domain_fault(self, value: float, axis: int) -> str:
        if value < 0:
            return f"under {self.name} a coordinate must not be negative"
        return super().domain_fault(value, axis)

    def cells(self, list_cells: ListCells, low: Floats, high: Floats) -> Floats:
        boxes = list_cells(*np.copysign(np.sqrt(np.abs([low, high])), [low, high]))
        # Widened by the rounding of a root and of its square.
        return boxes**2 * (1 + np.array([[-(2.0**-50)], [2.0**-50]]))


class _ScaleFreeSpace(_MappedSpace):
    """A row stands for its direction."""

    def check_points(self, points: Floats, faults: Faults) -> None:
        super().check_points(points, faults)
        for row, cause in self.geometry.faults(points):
            faults.setdefault(row, Fault("coords", None, cause))

    def without_tiny(self, points: Floats) -> Floats | None:
        """Only beside an ordinary magnitude of the same row."""
        served = super().without_tiny(points)
        if served is None:
            return None
        served = np.where(np.abs(points).max(axis=1, keepdims=True) >= ORDINARY, served, points)
        return None if np.array_equal(served, points, equal_nan=True) else served


class HellingerSpace(_RootSpace):
    _places = 0.0, HUGE**0.5


class JensenShannonSpace(_RootSpace, _ScaleFreeSpace):
    _places = 0.0, 1.0


class CosineSpace(_ScaleFreeSpace):
    _places = -1.0, 1.0
