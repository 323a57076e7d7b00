"""The units of distances on the Earth and on the sky."""

import math
from typing import NamedTuple

EARTH_KM = 6371.0088


class Unit(NamedTuple):
    """A length has a size in metres, and an angle in radians. On the sphere a unit has both."""

    name: str
    metres: float | None = None
    radians: float | None = None


LENGTHS = {
    name: Unit(name, metres=size)
    for name, size in {"km": 1000.0, "m": 1.0, "mi": 1609.344, "nmi": 1852.0, "ft": 0.3048}.items()
}
ANGLES = {
    name: Unit(name, radians=math.pi / in_half_a_turn)
    for name, in_half_a_turn in {"deg": 180, "arcmin": 10_800, "arcsec": 648_000, "rad": math.pi}.items()
}
UNITS = LENGTHS | ANGLES


def on_the_sphere(unit: Unit) -> Unit:
    """With the length of its arc, or the angle of its length."""
    if unit.metres is None:
        return unit._replace(metres=(unit.radians or 0) * 1000 * EARTH_KM)
    return unit._replace(radians=unit.metres / (1000 * EARTH_KM))
