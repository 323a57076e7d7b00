"""Great-circle distances between pairs of a longitude and a latitude, in degrees."""

from collections.abc import Mapping

import numpy as np

from annstore.arrays import Floats
from annstore.distances import units
from annstore.distances.description import Description
from annstore.distances.space import DiagramBox, Space
from annstore.errors import InputError

# Two turns. Beyond them a number is more likely to stand for a missing one, as -999 does.
_MAX_LONGITUDE = 720.0
# Two steps of a float32 past the pole are still the pole.
_MAX_LATITUDE = 90 + 2 * 2.0**-17


class GeographicSpace(Space):
    accepts = ("weights",)
    _units = units.UNITS
    _radius_km = units.EARTH_KM  # of the engine's sphere

    def __init__(
        self, name: str, widths: Mapping[str, int], is_latitude_first: bool = False, unit: str | None = None
    ) -> None:
        super().__init__(name, widths)
        if self.dim != 2:
            raise InputError(
                f"the distance {name!r} needs 2 coordinates, longitude and latitude, not {self.dim}"
            )
        unit = "km" if unit is None else unit
        if not isinstance(unit, str) or unit not in self._units:
            raise InputError(
                f"under {name!r} the unit must be one of {', '.join(self._units)}, not {unit!r:.40}"
            )
        self.unit = units.on_the_sphere(self._units[unit])
        self.units_per_km = 1000 / (self.unit.metres or 1)
        self._is_latitude_first = is_latitude_first
        self.diagram_axes = [1, 0] if is_latitude_first else [0, 1]
        self.parameters = [float(is_latitude_first), self._radius_km * self.units_per_km]
        self.high = np.array([_MAX_LONGITUDE, _MAX_LATITUDE])[self.diagram_axes]
        self.low = -self.high

    def describe(self, sample: Floats) -> Description:
        described = super().describe(sample)
        if self._is_latitude_first:
            described["latitude_first"] = True
        if self.unit and self.unit.name != "km":
            described["unit"] = self.unit.name
        return described

    def domain_fault(self, value: float, axis: int) -> str:
        if axis == self.diagram_axes[0]:
            return f"a longitude must be from {-_MAX_LONGITUDE:,.0f} to {_MAX_LONGITUDE:,.0f} degrees"
        first = "latitude" if self._is_latitude_first else "longitude"
        return f"a latitude must be from -90 to 90 degrees (are the columns swapped? {first} comes first)"

    def diagram_box(self, low: Floats, high: Floats, complete: bool) -> DiagramBox:
        return DiagramBox(np.array([-180.0, -90.0]), np.array([180.0, 90.0]), is_whole_domain=True)

    def bearings(self, starts: Floats, ends: Floats) -> Floats:
        (lon, lat), (end_lon, end_lat) = (self._degrees(points) for points in (starts, ends))
        east, rise, lat, end_lat = np.radians([end_lon - lon, end_lat - lat, lat, end_lat])
        # The usual formula for the northward part, rearranged so that it does not cancel over a short way.
        north = np.sin(rise) + 2 * np.sin(lat) * np.cos(end_lat) * np.sin(east / 2) ** 2
        return np.degrees(np.arctan2(np.sin(east) * np.cos(end_lat), north))

    def _degrees(self, points: Floats) -> tuple[Floats, Floats]:
        longitudes, latitudes = (points[:, axis] for axis in self.diagram_axes)
        return longitudes, np.clip(latitudes, -90, 90)
