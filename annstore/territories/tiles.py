"""Cuts a box into tiles whose candidates fit in memory, and has the engine trace each.

It goes as engine/territories/tracer.hpp does: the owners along a cut are found once, for both of its sides.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.construct.intake import Sites
from annstore.contents.rows import SiteReader
from annstore.distances.results import MISSING
from annstore.options.calls import Selection
from annstore.storage.ids import among, distinct
from annstore.tables.clips import Box
from annstore.territories.pools import Contest, Pool, chunk_rows, united

# Candidates that are still too many after the first number of cuts are likely to be copies of one another.
# After the second they are loaded anyway.
_CUTS_BEFORE_COPIES, _MOST_CUTS = 12, 48


class _Line(NamedTuple):
    axis: int
    across: float
    start: float
    end: float

    def point(self, at: float) -> tuple[float, float]:
        return (at, self.across) if self.axis == 0 else (self.across, at)


class _Side(NamedTuple):
    crossings: Floats
    owners: Ints  # before, between and after them

    def cut(self, at: float) -> tuple[_Side, _Side]:
        count = int(np.searchsorted(self.crossings, at))
        lower = _Side(self.crossings[:count], self.owners[: count + 1])
        return lower, _Side(self.crossings[count:], self.owners[count:])


class Tiling:
    """`take` gets the borders of territories, some at a time, as rows of the engine's words."""

    def __init__(
        self,
        reader: SiteReader,
        selection: Selection,
        box: Box,
        tolerance: float,
        take: Callable[[Ints], object],
    ) -> None:
        self._reader, self._box, self._take, self._most = reader, box, take, chunk_rows(reader.state)
        # The frame's owners are found just inside it, where no tie runs along it and no distance is infinite.
        x0, y0, x1, y1 = box
        least = engine.RESOLUTION / 256 * max(map(abs, box))
        dx, dy = (max(engine.RESOLUTION * side, least) for side in (x1 - x0, (y1 - y0) / engine.CUT_SHARE))
        self._contest = Contest(reader, selection, tolerance, box, (x0 + dx, y0 + dy, x1 - dx, y1 - dy))

    def trace(self, pool: Pool) -> None:
        low, high, inside = self._box[:2], self._box[2:], self._contest.domain
        corners = [[pool.winner_at(self._contest, x, y) for x in inside[::2]] for y in inside[1::2]]
        sides = []
        for axis, end in np.ndindex(2, 2):
            line = _Line(axis, inside[2 * end + 1 - axis], low[axis], high[axis])
            first, last = corners[end] if axis == 0 else (corners[0][end], corners[1][end])
            sides.append(self._cross(pool, line, first, last, 0))
            self._take(
                _borders_along(line._replace(across=(low, high)[end][1 - axis]), sides[-1], axis == end)
            )
        self._fill(pool, self._box, sides, 0)

    def _fill(self, whole: Pool, box: Box, sides: list[_Side], cuts: int) -> None:
        """`sides` are the bottom, the top, the left and the right."""
        owners = distinct(np.concatenate([side.owners for side in sides]))
        with self._narrowed(whole, box, owners, cuts) as pool:
            k = int(box[3] - box[1] > box[2] - box[0])
            if self._is_last(pool, box, cuts):
                self._rivals(pool, owners).trace(self._reader.host, box, sides, self._take)
                return
            at = box[k] + engine.CUT_SHARE * (box[2 + k] - box[k])
            while any(at in side.crossings for side in sides[2 * k : 2 * k + 2]):
                at = float(np.nextafter(at, np.inf))
            lower, upper = list(sides), list(sides)
            for number in (2 * k, 2 * k + 1):
                lower[number], upper[number] = sides[number].cut(at)
            line = _Line(1 - k, at, box[1 - k], box[3 - k])
            cut = self._cross(pool, line, int(upper[2 * k].owners[0]), int(upper[2 * k + 1].owners[0]), cuts)
            lower[2 * line.axis + 1] = upper[2 * line.axis] = cut
            self._fill(pool, (box[0], box[1], *line.point(line.end)), lower, cuts + 1)
            self._fill(pool, (*line.point(line.start), box[2], box[3]), upper, cuts + 1)

    def _cross(self, whole: Pool, line: _Line, first: int, last: int, cuts: int) -> _Side:
        box = *line.point(line.start), *line.point(line.end)
        with self._narrowed(whole, box, np.empty(0, np.int64), cuts) as pool:
            if self._is_last(pool, box, cuts):
                return _Side(*self._rivals(pool, np.array([first, last])).cross(*line, first, last))
            at = line.start + engine.CUT_SHARE * (line.end - line.start)
            middle = pool.winner_at(self._contest, *line.point(at))
            lower = self._cross(pool, line._replace(end=at), first, middle, cuts + 1)
            upper = self._cross(pool, line._replace(start=at), middle, last, cuts + 1)
            return _Side(
                np.append(lower.crossings, upper.crossings), np.append(lower.owners, upper.owners[1:])
            )

    @contextmanager
    def _narrowed(self, pool: Pool, box: Box, owners: Ints, cuts: int) -> Iterator[Pool]:
        if pool.count <= self._most:
            yield pool
            return
        with closing(pool.narrowed(self._contest, box, owners, cuts >= _CUTS_BEFORE_COPIES)) as narrowed:
            yield narrowed

    def _is_last(self, pool: Pool, box: Box, cuts: int) -> bool:
        is_tiny = max(box[2] - box[0], box[3] - box[1]) <= 4 * engine.RESOLUTION * max(map(abs, box))
        return pool.count <= self._most or cuts >= _MOST_CUTS or is_tiny

    def _rivals(self, pool: Pool, owners: Ints) -> engine.Rivals:
        """Rounding may have kept an owner of the perimeter out of the pool."""
        sites = united(pool)
        absent = distinct(owners[(owners != MISSING) & ~among(sites.ids, owners)])
        if len(absent):
            sites = united([sites, Sites(absent, self._reader.rows_of_live(absent), None)])
        return self._contest.among(sites)


def _borders_along(line: _Line, side: _Side, runs_forward: bool) -> Ints:
    """For one side of the frame, in order of owner."""
    points = np.full((len(side.owners) + 1, 2), line.across)
    points[:, line.axis] = [line.start, *side.crossings, line.end]
    ends = (points[:-1], points[1:]) if runs_forward else (points[1:], points[:-1])
    borders = np.column_stack(
        [side.owners, np.full(len(side.owners), MISSING), np.hstack(ends).view(np.int64)]
    )
    borders = borders[side.owners != MISSING]
    return borders[np.argsort(borders[:, 0])]
