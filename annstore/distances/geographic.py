"""Great-circle kilometres between pairs of a longitude and a latitude, in degrees."""

from collections.abc import Mapping

import numpy as np

from annstore.arrays import Floats
from annstore.distances.description import Description
from annstore.distances.space import DiagramBox, Space
from annstore.errors import InputError

# Two turns. Beyond them a number is more likely to stand for a missing one, as -999 does.
_MAX_LONGITUDE = 720.0
# Two steps of a float32 past the pole are still the pole.
_MAX_LATITUDE = 90 + 2 * 2.0**-17


class GeographicSpace(Space):
    accepts = ("weights",)

    def __init__(self, name: str, widths: Mapping[str, int], is_latitude_first: bool = False) -> None:
        super().__init__(name, widths)
        if self.dim != 2:
            raise InputError(
                f"the distance 'geographic' needs 2 coordinates, longitude and latitude, not {self.dim}"
            )
        self._is_latitude_first = is_latitude_first
        self.diagram_axes = [1, 0] if is_latitude_first else [0, 1]
        self.parameters = [float(is_latitude_first)]
        self.high = np.array([_MAX_LONGITUDE, _MAX_LATITUDE])[self.diagram_axes]
        self.low = -self.high

    def describe(self, sample: Floats) -> Description:
        return (
            {"name": self.name, "latitude_first": True}
            if self._is_latitude_first
            else super().describe(sample)
        )

    def domain_fault(self, value: float, axis: int) -> str:
        if axis == self.diagram_axes[0]:
            return f"a longitude must be from {-_MAX_LONGITUDE:,.0f} to {_MAX_LONGITUDE:,.0f} degrees"
        first = "latitude" if self._is_latitude_first else "longitude"
        return f"a latitude must be from -90 to 90 degrees (are the columns swapped? {first} comes first)"

    def diagram_box(self, low: Floats, high: Floats, complete: bool) -> DiagramBox:
        return DiagramBox(np.array([-180.0, -90.0]), np.array([180.0, 90.0]), is_whole_domain=True)
