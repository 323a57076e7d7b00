"""Lengths and angles that come with a unit, as "500m" does, and their numbers in another unit."""

from __future__ import annotations

import re
from typing import NamedTuple

from annstore.distances.units import UNITS, Unit
from annstore.errors import InputError
from annstore.tables.columns import quantities

_WITH_A_UNIT = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([a-z]+)\s*")


class Length(NamedTuple):
    value: float
    unit: str


def parse(text: str, name: str) -> Length:
    match = _WITH_A_UNIT.fullmatch(text)
    if not match or match[2] not in UNITS:
        raise InputError(
            f"{name} must be a number of at least 0, or one with a unit such as '500m', not {text!r:.80}; "
            f"the units are {', '.join(UNITS)}"
        )
    return Length(float(match[1]), match[2])


def ratio(given: str, wanted: Unit, name: str) -> tuple[float, float]:
    """Multiply by the first and divide by the second, which rounds less than one factor would."""
    if given == wanted.name:
        return 1.0, 1.0
    one, other = _sized(Unit(given)), _sized(wanted)
    for sizes in ((one.metres, other.metres), (one.radians, other.radians)):
        if sizes[0] and sizes[1]:
            return sizes[0], sizes[1]
    if given in UNITS and (other.metres or other.radians):
        raise InputError(f"{name} is in {given}, which cannot be converted to {wanted.name}")
    return quantities.factor(given, wanted.name, name), 1.0


def _sized(unit: Unit) -> Unit:
    if unit.metres or unit.radians:
        return unit
    return UNITS.get(unit.name) or Unit(
        unit.name, *(quantities.size_in(unit.name, base) for base in ("m", "rad"))
    )
