"""Where each site is nearest to its query, and the columns of results that follow from that."""

from functools import cached_property

import numpy as np

from annstore.arrays import Floats
from annstore.contents.rows import SiteReader
from annstore.contents.state import State
from annstore.distances.results import Matches, Queries
from annstore.errors import InputError
from annstore.options.calls import Extras
from annstore.search.batches import Search

# Columns that become a geometry, and are not returned themselves.
STARTS, ENDS = ("start x", "start y", "start z"), ("end x", "end y", "end z")


class _AmongPoints:
    """Each array has a row for each match, with axes in the index's order."""

    def __init__(self, reader: SiteReader, queries: Queries, matches: Matches) -> None:
        self._space, self._rows = reader.state.space, reader.rows_of_live(matches.ids)
        self._queries = queries.points[matches.queries]
        self.origins, self.points = (each[:, : self._space.dim] for each in (self._queries, self._rows))
        self.along = np.full(len(matches.ids), np.inf)
        self._distances = matches.distances

    @cached_property
    def plain(self) -> Floats:
        return (
            self._space.plain_distances(self._queries, self._rows)
            if self._space.has_terms
            else self._distances
        )


class _AmongShapes:
    """The same, where the sites or the queries are shapes."""

    def __init__(self, reader: SiteReader, search: Search, queries: Queries, matches: Matches) -> None:
        space, numbers = reader.state.space, np.empty((0, 7))
        if len(matches.ids):
            first = int(matches.queries[0])
            asking = queries[first : int(matches.queries[-1]) + 1]
            numbers = search.closest(asking, matches._replace(queries=matches.queries - first))
        self.points, self.along, self.plain = numbers[:, space.diagram_axes], numbers[:, 3], numbers[:, 4]
        self.origins = queries.points[matches.queries]
        if queries.shapes:
            self.origins = np.where(
                self.plain[:, None] > 0, numbers[:, 5:][:, space.diagram_axes], self.points
            )


def contacts_of(
    reader: SiteReader, search: Search, queries: Queries, matches: Matches
) -> _AmongPoints | _AmongShapes:
    """The matches are in order of query."""
    if reader.state.space.shapes or queries.shapes:
        return _AmongShapes(reader, search, queries, matches)
    return _AmongPoints(reader, queries, matches)


class ExtraColumns:
    """`names` are the numbers that results gain, and `hidden` those from which their geometry is made."""

    def __init__(self, state: State, extras: Extras) -> None:
        self._state, dim = state, state.space.dim
        for name in ("closest", "bearing", "geometry"):
            if getattr(extras, name) and dim not in (2, 3):
                raise InputError(
                    f"{name} is for 2-D or 3-D, but these are {dim}-D; name their columns in keep"
                )
        pieces = (segment.details.pieces for segment in state.manifest.segments)
        along = ["along"] if any(each and each.has_lines for each in pieces) else []
        self._closest = [f"closest_{axis}" for axis in "xyz"[:dim]]
        self.names = [name for name in ("plain_distance", "bearing") if getattr(extras, name)]
        if extras.closest:
            self.names += [*self._closest, *along]
        self.hidden = list(STARTS[:dim]) if extras.geometry == "line" else []
        is_of_numbers = extras.geometry == "site" and not state.axes.is_geometry
        if is_of_numbers or extras.geometry in ("closest", "line"):
            self.hidden += ENDS[:dim]

    def of(self, reader: SiteReader, search: Search, queries: Queries, matches: Matches) -> dict[str, Floats]:
        if self.names == ["plain_distance"] and not (self.hidden or self._state.space.has_terms):
            return {"plain_distance": matches.distances}
        contacts, axes = contacts_of(reader, search, queries, matches), self._state.axes.map_axes
        starts, ends = contacts.origins, contacts.points
        columns = dict(zip(self._closest, ends.T[axes], strict=True)) | {"along": contacts.along}
        if "plain_distance" in self.names:
            columns["plain_distance"] = contacts.plain
        if "bearing" in self.names:
            columns["bearing"] = np.where(contacts.plain > 0, self._bearings(starts, ends), np.nan)
        if self.hidden:
            ends = self._nearest_images(starts, ends) if STARTS[0] in self.hidden else ends
            columns |= dict(zip(STARTS, starts.T[axes], strict=False))
            columns |= dict(zip(ENDS, ends.T[axes], strict=False))
        return {name: columns[name] for name in (*self.names, *self.hidden)}

    def _bearings(self, starts: Floats, ends: Floats) -> Floats:
        space = self._state.space
        if space.traits.is_on_sphere:
            degrees = space.bearings(starts, ends)
        else:
            east, north = (self._nearest_images(starts, ends) - starts).T[self._state.axes.map_axes[:2]]
            degrees = np.where((east != 0) | (north != 0), np.degrees(np.arctan2(east, north)), np.nan)
        return degrees % 360 % 360  # A tiny negative angle becomes 360 at first.

    def _nearest_images(self, starts: Floats, ends: Floats) -> Floats:
        """The ends, moved by whole periods or turns so that the way to them is the short one."""
        space, ends = self._state.space, ends.copy()
        periods = (
            {space.diagram_axes[0]: 360.0}
            if space.traits.is_on_sphere
            else dict(enumerate(space.period or ()))
        )
        for axis, length in periods.items():
            if length:
                ends[:, axis] -= length * np.round((ends[:, axis] - starts[:, axis]) / length)
        return ends
