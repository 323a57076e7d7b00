"""The methods that read one commit and return a stream of Arrow batches."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING, TypeVar

from annstore.api.sites import Sites
from annstore.api.types import (
    Clip,
    Columns,
    Condition,
    CsvSettings,
    Edges,
    GeometryKind,
    How,
    Ids,
    Length,
    PerRow,
    Size,
    Table,
)
from annstore.contents.rows import SiteReader
from annstore.options import arguments
from annstore.options.calls import (
    Extras,
    QueryOptions,
    Question,
    Selection,
    TableOptions,
    Where,
    parse_keep,
    parse_resources,
)
from annstore.tables.options import FileOptions
from annstore.tables.plan.request import Request

if TYPE_CHECKING:
    import pyarrow as pa

T = TypeVar("T")


class Streams(Sites):
    @abstractmethod
    def _stream(self, make: Callable[[SiteReader], T]) -> T:
        """Return make(a reader whose snapshot is closed by what it makes, or else if it fails)."""

    def query_table(
        self,
        source: Table,
        k: int = 1,
        *,
        coords: Columns | None = None,
        radius: Length | None = None,
        count: bool = False,
        how: How = "inner",
        ties: bool = False,
        closest: bool = False,
        plain_distance: bool = False,
        bearing: bool = False,
        geometry: GeometryKind | None = None,
        eps: float | None = None,
        max_distance: Length = inf,
        within: Length | None = None,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        where: Condition | None = None,
        skip: PerRow | None = None,
        groups: PerRow | None = None,
        keep: Columns | None = None,
        carry: Columns | None = None,
        workers: int = 1,
        skip_bad_rows: bool = False,
        csv: CsvSettings | None = None,
        sheet: str | int | None = None,
        layer: str | int | None = None,
        shapes: bool = False,
        edges: Edges | None = None,
        progress: bool = False,
        memory: Size | None = None,
    ) -> pa.RecordBatchReader:
        """Find the nearest sites of each row of a table of any size.

        Args:
            source: Files, a data frame, an Arrow stream or an array. Its rows may be shapes.
            k, eps, max_distance, within, allow, exclude, where, workers: As for `query`.
            coords: The columns of the coordinates. By default they are found by name.
            radius: Give every site within it, in place of the k nearest.
            count: With `radius` or `within`, give only their number.
            how: With "left", a query that has no neighbour gets a row of nulls.
            ties: Also give every site exactly as far as the k-th. It implies eps 0.
            closest: Also give the site's nearest point, as `closest_x`, `closest_y` and in 3-D `closest_z`.
                Where there are lines, `along` is the length from the line's start to that point.
            plain_distance: Also give the distance before the site's weight and cost.
            bearing: Also give the direction to the site's nearest point, in degrees clockwise from north.
            geometry: Give the results one geometry, in place of any others: the "query", the "site", its
                "closest" point, or the "line" to that.
            skip, groups: As for `query`: a column's name, or a value for each row.
            keep: The stored columns to return: by default the kept ones, and with "*" all.
                Shapes are returned only by name.
            carry: Columns to copy to the results; "*" for all that have no other role.
            skip_bad_rows, csv, sheet, layer, shapes, edges, progress: As for `annstore.build`.
            memory: For the queries that are answered together. With more, a large index is read less often.

        Returns:
            A stream of `query`, `rank`, `id`, `distance`, the kept columns and the carried ones. It holds
            one snapshot of the index until it is exhausted or closed.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.query_table({"x": [2.5], "y": [0], "name": ["Mill"]}, carry="name").read_all().to_pylist()
        [{'query': 0, 'rank': 0, 'id': 2, 'distance': 0.5, 'name': 'Mill'}]
        """
        from annstore.querying.tables import query_table

        options = QueryOptions.parse(
            k,
            coords=coords,
            radius=radius,
            count=count,
            how=how,
            ties=ties,
            closest=closest,
            plain_distance=plain_distance,
            bearing=bearing,
            geometry=geometry,
            eps=eps,
            max_distance=max_distance,
            within=within,
            allow=allow,
            exclude=exclude,
            where=where,
            keep=keep,
            skip=skip,
            groups=groups,
            carry=carry,
            workers=workers,
            skip_bad_rows=skip_bad_rows,
            csv=csv,
            sheet=sheet,
            layer=layer,
            shapes=shapes,
            edges=edges,
            progress=progress,
            memory=memory,
        )
        return self._stream(lambda reader: query_table(reader, source, options))

    def query_self(
        self,
        k: int = 1,
        *,
        radius: Length | None = None,
        count: bool = False,
        how: How = "inner",
        ties: bool = False,
        closest: bool = False,
        plain_distance: bool = False,
        bearing: bool = False,
        geometry: GeometryKind | None = None,
        eps: float | None = None,
        max_distance: Length = inf,
        within: Length | None = None,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        where: Condition | None = None,
        groups: bool | str | None = None,
        keep: Columns | None = None,
        carry: Columns | None = None,
        workers: int = 1,
        progress: bool = False,
        memory: Size | None = None,
    ) -> pa.RecordBatchReader:
        """Find each site's nearest other sites. Another site at the same place counts.

        Args:
            groups: True keeps each site to its own group.
            carry: Stored columns of the site that asks, to copy to the results.
            The others: As for `query_table`. `where` limits the sites that are found, not those that ask.

        Returns:
            The stream of `query_table`, with the id of the site that asks in `query`.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.query_self().read_all().select(["query", "id"]).to_pydict()
        {'query': [0, 1, 2], 'id': [1, 0, 1]}
        """
        from annstore.querying.tables import query_self

        extras = Extras.parse(closest, plain_distance, bearing, geometry)
        options = QueryOptions(
            Question.parse(k, eps, max_distance, radius, ties, count, how, extras, within is not None),
            Selection.parse(allow, exclude, where, within),
            TableOptions(Request.parse(carry=carry), FileOptions()),
            parse_resources(memory, workers, progress),
            parse_keep(keep),
        )
        return self._stream(lambda reader: query_self(reader, groups, options))

    def to_arrow(self, *, where: Condition | None = None, memory: Size | None = None) -> pa.RecordBatchReader:
        """Read every site back, as it went in.

        Integer ids come in order within each segment, older segments first. Keys come in the order in which
        they were first added.

        Args:
            where: As for `query`.
            memory: For putting them in order. What does not fit goes into files beside the index.

        Returns:
            A stream, which holds one snapshot of the index until it is exhausted or closed.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.to_arrow().read_all()["id"].to_pylist()
        [0, 1, 2]
        """
        from annstore.querying.exports import export

        budget, condition = arguments.memory_budget(memory), Where.parse(where)
        return self._stream(lambda reader: export(reader, budget, condition))

    def territories(
        self,
        clip: Clip | None = None,
        *,
        tolerance: float | None = None,
        where: Condition | None = None,
        keep: Columns | None = None,
        layer: str | int | None = None,
        memory: Size | None = None,
    ) -> pa.RecordBatchReader:
        """Give each site of a 2-D index of points the polygons in which it is the nearest.

        Args:
            clip: The region that they fill: a box (x0, y0, x1, y1), a shapely geometry, or a table of
                polygons. By default the sites' box, with a margin. x is the longitude.
            tolerance: How far a curved boundary may be from the true one, in the units of the coordinates.
                By default 1e-4 of the clip's diagonal.
            where: Only the sites that satisfy it compete.
            keep: As for `query_table`.
            layer: Of a GIS file that is the clip. By default the one of polygons.
            memory: What does not fit goes into temporary files beside the index.

        Returns:
            A stream of `id`, `geometry` (WKB) and the kept columns, with a row for each site that wins
            somewhere in the clip.

        >>> import shapely
        >>> index = annstore.build(None, [[0, 0], [2, 0]])
        >>> shapely.from_wkb(index.territories((0, 0, 4, 1)).read_all()["geometry"])[0]
        <POLYGON ((0 0, 1 0, 1 1, 0 1, 0 0))>
        """
        from annstore.territories.stream import Territories

        return self._stream(
            lambda reader: Territories(reader, clip, layer, tolerance, where, keep, memory).stream()
        )
