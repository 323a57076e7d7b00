"""The clip: as the caller gave it, or around the sites."""

from __future__ import annotations

import numbers

import numpy as np

from annstore.arrays import Floats
from annstore.contents.state import State
from annstore.errors import InputError
from annstore.notes import warn
from annstore.tables.clip_areas import read_area
from annstore.tables.clips import Box, Clip
from annstore.tables.columns.systems import WGS84

_MARGIN = 0.05  # of the sites' box, on each side
_MOST_DEGREES = 720


def places_of(state: State, rows: Floats) -> Floats:
    """Longitudes are put between -180 and 180."""
    is_as_stored = state.axes.map_axes == [0, 1] and not state.space.traits.is_on_sphere
    places = np.ascontiguousarray(rows[:, :2]) if is_as_stored else rows.take(state.axes.map_axes, axis=1)
    if state.space.traits.is_on_sphere:
        x = places[:, 0]
        places[:, 0], places[:, 1] = x - 360 * np.round(x / 360), np.clip(places[:, 1], -90, 90)
    return places


class Extent:
    """The box of some places. Sites about the date line have a much narrower one that runs past 180."""

    def __init__(self, is_on_sphere: bool) -> None:
        self._is_on_sphere = is_on_sphere
        # Of x, y, and x from 0 to 360.
        self._low, self._high = np.full(3, np.inf), np.full(3, -np.inf)

    def include(self, places: Floats) -> None:
        for k, axis in enumerate([*places.T, *[places[:, 0] % 360] * self._is_on_sphere]):
            self._low[k], self._high[k] = min(self._low[k], axis.min()), max(self._high[k], axis.max())

    def corners(self) -> Floats:
        spans = self._high - self._low
        axes = [2 if self._is_on_sphere and spans[2] < spans[0] / 2 else 0, 1]
        return np.array([self._low[axes], self._high[axes]])


def default_clip(state: State, extent: Extent) -> Clip:
    low, high = extent.corners()
    spans = high - low
    margins = _MARGIN * np.where(spans > 0, spans, spans.max() or np.abs(high).max() or 1)
    x0, y0, x1, y1 = np.append(low - margins, high + margins).tolist()
    return _in_domain(state, (x0, y0, x1, y1))


def given_clip(state: State, clip: object, layer: str | int | None) -> Clip:
    if not (isinstance(clip, list | tuple | np.ndarray) and all(isinstance(x, numbers.Real) for x in clip)):
        is_on_sphere = state.space.traits.is_on_sphere
        system = state.axes.implied_system or (WGS84 if is_on_sphere else None)
        return _in_domain(state, *read_area(clip, layer, system, is_on_sphere))
    sides = np.array(clip, np.float64)
    if len(sides) != 4 or not np.isfinite(sides).all():
        raise InputError(f"a box to clip to is four finite numbers, (x0, y0, x1, y1), not {clip!r:.80}")
    x0, y0, x1, y1 = sides.tolist()
    if state.space.traits.is_on_sphere and x1 < x0:  # It crosses the date line.
        x1 += 360
    if not (x0 < x1 and y0 < y1):
        raise InputError(f"a box to clip to must have x0 < x1 and y0 < y1, not {clip!r:.80}")
    return _in_domain(state, (x0, y0, x1, y1))


def warn_if_far(clip: Clip, extent: Extent) -> None:
    """As when degrees are given for an index in metres."""
    low, high = extent.corners()
    gap = max(*(low - clip.box[2:]), *(clip.box[:2] - high))
    if not clip.is_on_sphere and gap > 2 * (high - low).max() > 0:
        warn(
            f"the clip {clip.box} is far from the sites, which lie from {low.tolist()} to {high.tolist()}; "
            "check that it is in their coordinates"
        )


def _in_domain(state: State, box: Box, area: object = None) -> Clip:
    space, axes = state.space, state.axes.map_axes
    if not space.traits.is_on_sphere:
        x0, y0, x1, y1 = np.append(space.low[axes], space.high[axes]).tolist()
        return Clip.within(box, area, (x0, y0, x1, y1), False)
    if max(-box[0], box[2]) > _MOST_DEGREES:
        raise InputError(f"the clip {box} is too large to be degrees")
    return Clip.within(box, area, (-180.0, -90.0, 180.0, 90.0), True)
