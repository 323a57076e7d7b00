"""The point of each site that is nearest to its query."""

import numpy as np

from annstore.arrays import Floats
from annstore.contents.rows import SiteReader
from annstore.contents.state import State
from annstore.distances.results import Matches, Queries
from annstore.errors import InputError
from annstore.search.batches import Search


def closest_points(
    reader: SiteReader, search: Search, queries: Queries, matches: Matches
) -> tuple[Floats, Floats]:
    """For each match: that point, and the length along its line or inf. They are in order of query."""
    space = reader.state.space
    if not len(matches.ids):
        return np.empty((0, space.dim)), np.empty(0)
    if not space.shapes:
        return reader.rows_of_live(matches.ids)[:, : space.dim], np.full(len(matches.ids), np.inf)
    first = int(matches.queries[0])
    asking = queries[first : int(matches.queries[-1]) + 1]
    contacts = search.closest(asking, matches._replace(queries=matches.queries - first))
    return contacts[:, : space.dim], contacts[:, -1]


def column_names(state: State) -> list[str]:
    if state.space.dim not in (2, 3):
        raise InputError(
            f"closest is for 2-D or 3-D, but these are {state.space.dim}-D; name their columns in keep"
        )
    pieces = (segment.details.pieces for segment in state.manifest.segments)
    along = ["along"] if any(each and each.has_lines for each in pieces) else []
    return [*(f"closest_{axis}" for axis in "xyz"[: state.space.dim]), *along]


def columns(reader: SiteReader, search: Search, queries: Queries, matches: Matches) -> dict[str, np.ndarray]:
    points, along = closest_points(reader, search, queries, matches)
    values = [*points.T[reader.state.axes.map_axes], along]
    return dict(zip(column_names(reader.state), values, strict=False))
