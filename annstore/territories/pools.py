"""The sites that may win somewhere in a box, however many they are."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.construct.intake import Sites
from annstore.contents.rows import SiteReader
from annstore.contents.state import State
from annstore.distances.results import MISSING, Queries
from annstore.errors import InputError
from annstore.options.calls import Selection
from annstore.querying.queries import begin_search
from annstore.storage.ids import among, are_first, distinct
from annstore.storage.scratch import Scratch
from annstore.tables.clips import Box
from annstore.territories import forms
from annstore.territories.region import places_of

# For the sites that the engine is given at once. It is fixed, so that results do not depend on `memory`.
_CHUNK_BYTES = 1 << 23
_WORKING_WORDS = 12  # that the engine needs for each, besides its row
_numbers = itertools.count()


def chunk_rows(state: State) -> int:
    return _CHUNK_BYTES // (8 * (state.space.geometry.site_width + _WORKING_WORDS))


def united(parts: Iterable[Sites]) -> Sites:
    """Each site once, in order of id."""
    ids, rows = (np.concatenate(each) for each in zip(*(part[:2] for part in parts), strict=True))
    if not (ids[1:] > ids[:-1]).all():
        order = np.argsort(ids, kind="stable")
        order = order[are_first(ids[order])]
        ids, rows = ids[order], rows.take(order, axis=0)
    return Sites(ids, rows, None)


@dataclass(frozen=True)
class Contest:
    """How sites are compared."""

    reader: SiteReader
    selection: Selection
    tolerance: float
    box: Box  # that is traced
    domain: Box  # of the points that are measured

    @property
    def state(self) -> State:
        return self.reader.state

    def winners_in(self, box: Box) -> Sites:
        """At its corners, its centre and the middles of its sides."""
        xs, ys = (np.linspace(box[k], box[2 + k], 3).clip(self.domain[k], self.domain[2 + k]) for k in (0, 1))
        queries = self._queries_at(np.column_stack([xs.repeat(3), np.tile(ys, 3)]))
        ids = begin_search(self.reader, self.selection).nearest(Queries(queries), 1, 0.0, np.inf).ids
        ids = distinct(ids[ids != MISSING])
        return Sites(ids, self.reader.rows_of_live(ids), None)

    def _queries_at(self, points: Floats) -> Floats:
        queries, faults = self.state.query_rows(points.take(self.state.axes.map_axes, axis=1))
        for fault in faults.values():
            raise InputError(f"the clip reaches outside the distance's domain: {fault.cause}")
        return queries

    @property
    def _periods(self) -> tuple[float, float]:
        x, y = np.take(self.state.space.period or [0.0, 0.0], self.state.axes.map_axes).tolist()
        return x, y

    def _places(self, rows: Floats) -> Floats:
        """Where an axis wraps round, a site that lies outside the box may have an image inside it."""
        places = places_of(self.state, rows)
        for k, period in enumerate((360.0, 0.0) if self.state.space.traits.is_on_sphere else self._periods):
            if period:
                own, low, high = places[:, k], self.box[k], self.box[2 + k]
                images, places = low + (own - low) % period, places.copy()
                places[:, k] = np.where(((own < low) | (own > high)) & (images <= high), images, own)
        return places

    def among(self, sites: Sites) -> engine.Rivals:
        """They are in order of id."""
        space, places = self.state.space, self._places(sites.rows)
        if space.has_straight_boundaries:
            return engine.Rivals(sites.ids, places, sites.rows[:, -1].copy() if space.has_costs else None)
        axes, form = self.state.axes.map_axes, forms.form_of(space)
        # Half of the tolerance goes to the step between the points at which a gradient is measured.
        tolerance = self.tolerance / 2 if form == engine.Form.GRADIENT else self.tolerance
        curves = form, forms.terms_of(space, sites.rows), self._periods, tolerance, self.domain
        if space.traits.is_native:
            whole = np.ascontiguousarray(space.whole_sites(sites.rows))
            return engine.Rivals(sites.ids, places, space.geometry, whole, axes[0], curves)

        def measure(points: Floats, numbers: Ints) -> Floats:
            return np.ascontiguousarray(space.scan(self._queries_at(points), sites.rows[numbers]).T)

        def gradients(points: Floats) -> Floats:
            return self._queries_at(points)[:, 2:4].take(axes, axis=1)

        def gradient_errors(*box: float) -> tuple[float, float]:
            return forms.gradient_errors(gradients, np.array(box[:2]), np.array(box[2:]), tolerance)

        longest = forms.LATTICE_STEPS * tolerance if form == engine.Form.GRADIENT else np.inf
        return engine.Rivals(sites.ids, places, measure, curves, gradient_errors, longest)


class Pool:
    """Sites in the scratch space, in chunks that are each in order of id."""

    def __init__(self, scratch: Scratch, state: State, parts: Iterable[Sites]) -> None:
        self._scratch, self._state, self._names, self.count = scratch, state, list[str](), 0
        most, waiting = chunk_rows(state), list[Sites]()
        for part in parts:
            for start in range(0, len(part.ids), most):
                some = part.cut(slice(start, start + most))
                if sum(len(each.ids) for each in waiting) + len(some.ids) > most:
                    self._put(waiting)
                waiting.append(some)
        self._put(waiting)

    def __iter__(self) -> Iterator[Sites]:
        for name in self._names:
            ids, rows = (self._scratch.view(name, column) for column in (0, 1))
            yield Sites(np.frombuffer(ids, np.int64), np.frombuffer(rows).reshape(len(ids) // 8, -1), None)

    def close(self) -> None:
        for name in self._names:
            self._scratch.drop(name)

    def winner_at(self, contest: Contest, x: float, y: float) -> int:
        """Its id, or MISSING where every site is infinitely far."""
        rows = ((chunk, contest.among(chunk).winner_at(x, y)) for chunk in self)
        finalists = united(chunk.take(np.array([max(row, 0)])) for chunk, row in rows)
        row = contest.among(finalists).winner_at(x, y)
        return MISSING if row < 0 else int(finalists.ids[row])

    def narrowed(self, contest: Contest, box: Box, owners: Ints, drops_copies: bool) -> Pool:
        """Every chunk is compared with the same few winners, so the result does not depend on their order.

        `owners` are those of the box's perimeter, in order of id, or none if they are not known.
        """
        pivots = contest.winners_in(box)

        def survivors(chunk: Sites) -> Sites:
            sites = united([chunk, pivots])
            rows = contest.among(sites).narrow(box, owners[among(sites.ids, owners)])
            rows = rows[~among(pivots.ids, sites.ids[rows])]
            sites = Sites(sites.ids[rows], sites.rows.take(rows, axis=0), None)
            return sites.take(np.unique(sites.rows, axis=0, return_index=True)[1]) if drops_copies else sites

        return Pool(self._scratch, self._state, itertools.chain(map(survivors, self), [pivots]))

    def _put(self, waiting: list[Sites]) -> None:
        if waiting:
            ids, rows, _ = united(waiting)
            self._names.append(f"pool-{next(_numbers)}")
            self._scratch.put(self._names[-1], [ids, rows], are_handed_over=True)
            self.count += len(ids)
            waiting.clear()
