"""Limits on distance, as plain numbers in the index's unit."""

from math import inf

from annstore.arrays import Floats, Shape
from annstore.contents.state import State
from annstore.errors import InputError
from annstore.options import arguments
from annstore.options.calls import Question
from annstore.tables.columns import lengths, quantities
from annstore.tables.columns.lengths import Length


def plain_limit(state: State, limit: float | Length, name: str) -> float:
    """For a limit on the distance before weights."""
    if not isinstance(limit, Length):
        return limit
    if state.unit is None:
        advice = "measure with distance='geographic'" if state.axes.is_angles else "give a plain number"
        raise InputError(
            f"{name} is in {limit.unit}, but the unit of this index's distances is not known; {advice}"
        )
    times, over = lengths.ratio(limit.unit, state.unit, name)
    return limit.value * times / over


def score_limit(state: State, limit: float | Length, name: str) -> float:
    if isinstance(limit, Length) and "weights" in state.space.widths:
        raise InputError(
            f"{name} is in {limit.unit}, but it limits a distance times a weight; give a plain number, "
            "or give within (--within) in its place, which limits the distance itself"
        )
    return plain_limit(state, limit, name)


def limits_of(state: State, question: Question) -> tuple[float, float | None]:
    """Its max_distance and its radius."""
    farthest = score_limit(state, question.max_distance, "max_distance")
    radius = inf if question.radius is None else score_limit(state, question.radius, "radius")
    return farthest, None if question.radius is None else min(radius, farthest)


def checked_limits(state: State, k: object, eps: object, max_distance: object) -> tuple[int, float, float]:
    most, error, farthest = arguments.limits(k, eps, max_distance)
    return most, state.eps if error is None else error, score_limit(state, farthest, "max_distance")


def radii(state: State, r: object, shape: Shape) -> Floats:
    name = "the radius r"
    if isinstance(r, str):
        r = score_limit(state, lengths.parse(r, name), name)
    values, unit = arguments.radii(r, shape), quantities.unit_of(r)
    if unit is None:
        return values
    # Here astropy's quantities are taken even with weights or with no known unit, as released.
    if state.unit is None:
        return values * quantities.factor(unit, None, name, state.warn)
    times, over = lengths.ratio(unit, state.unit, name)
    return values * times / over
