"""Great-circle kilometres between (longitude, latitude) pairs in degrees."""

from collections.abc import Mapping

import numpy as np

from annstore.arrays import Floats
from annstore.distances.space import DiagramBox, Space
from annstore.errors import InputError


class GeographicSpace(Space):
    accepts = ("weights",)
    serves_far_cells = True

    def __init__(self, name: str, widths: Mapping[str, int]) -> None:
        super().__init__(name, widths)
        if self.dim != 2:
            raise InputError(
                f"the distance 'geographic' needs 2 coordinates, longitude and latitude, not {self.dim}"
            )
        self.high = np.array([360.0, 90.0])
        self.low = -self.high

    def domain_fault(self, value: float, axis: int) -> str:
        if axis == 0:
            return "a longitude must be from -360 to 360 degrees"
        return "a latitude must be from -90 to 90 degrees (are the columns swapped? longitude comes first)"

    def diagram_box(self, low: Floats, high: Floats, complete: bool) -> DiagramBox:
        return DiagramBox(np.array([-180.0, -90.0]), np.array([180.0, 90.0]), is_whole_domain=True)
