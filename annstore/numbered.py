"""For the command line and the extras: an index's column of ids, and its sites by their numbers."""

from __future__ import annotations

from math import inf
from typing import TYPE_CHECKING

import numpy as np

from annstore.api.reading import Reading
from annstore.api.types import Condition
from annstore.arrays import Floats, Ints
from annstore.contents.rows import SiteReader
from annstore.distances.results import Neighbors
from annstore.querying.arrays import ArrayQuery
from annstore.tables.columns.layout import Column

if TYPE_CHECKING:
    import pyarrow as pa

    from annstore.tables.clips import Clip


def id_column_of(index: Reading) -> Column:
    return index._read(lambda reader: reader.state.id_column)


def numbered_query(
    index: Reading, points: object, eps: float | None, workers: int, where: Condition | None
) -> Neighbors:
    asked = ArrayQuery(points, where=where, workers=workers)
    return index._query(asked, (1, eps, inf), lambda reader, found: found)


def sites_by_number(index: Reading, numbers: Ints) -> pa.Table:
    return index._read(lambda reader: reader.table(numbers))


def clip_of(index: Reading, clip: object, layer: str | int | None) -> Clip:
    from annstore.territories import region

    return index._read(lambda reader: region.given_clip(reader.state, clip, layer))


def box_of_sites(index: Reading) -> Floats:
    """The live points' box, with x first. Longitudes run past 180 if that makes it much narrower."""
    from annstore.territories import region

    def read(reader: SiteReader) -> Floats:
        extent = region.Extent(reader.state.space.traits.is_on_sphere)
        for sites in reader.live_sites(1 << 26, []):
            extent.include(region.places_of(reader.state, sites.rows))
        return extent.corners()

    return index._read(read)


def live_numbers(index: Reading, where: Condition | None) -> Ints:
    """For an index of few sites."""
    from annstore.contents.matching import matching_sites

    def read(reader: SiteReader) -> Ints:
        parts = matching_sites(reader, where, 1 << 26, False)
        return np.concatenate([np.empty(0, np.int64), *(sites.ids for sites in parts)])

    return index._read(read)
