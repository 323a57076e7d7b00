"""The methods that change sites, which an index and its transactions share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import TypeVar, Unpack

from annstore.api.sites import Sites
from annstore.api.types import (
    Columns,
    Condition,
    CsvSettings,
    Edges,
    Id,
    Ids,
    PerRow,
    SiteKeywords,
    Size,
    Table,
)
from annstore.construct.job import Resources
from annstore.errors import InputError
from annstore.options import arguments
from annstore.options.calls import (
    Where,
    parse_resources,
    parse_sites,
)
from annstore.writing import edits
from annstore.writing.revision import Revision
from annstore.writing.sync import Synced, sync

T = TypeVar("T")


class Writing(Sites):
    """Each call happens wholly or not at all. On an index, in mode "r+", it is one durable commit."""

    @abstractmethod
    def _change(self, act: Callable[[Revision], T], resources: Resources) -> T: ...

    def add(
        self,
        sites: Table,
        *,
        coords: Columns | None = None,
        ids: PerRow | None = None,
        weights: PerRow | None = None,
        costs: PerRow | None = None,
        precisions: PerRow | None = None,
        covariances: PerRow | None = None,
        offsets: PerRow | None = None,
        params: PerRow | None = None,
        groups: PerRow | None = None,
        keep: Columns | None = None,
        replace: bool = False,
        memory: Size | None = None,
        workers: int = 1,
        progress: bool = False,
        skip_bad_rows: bool = False,
        csv: CsvSettings | None = None,
        sheet: str | int | None = None,
        layer: str | int | None = None,
        shapes: bool = False,
        edges: Edges | None = None,
    ) -> int:
        """Add sites.

        Args:
            replace: Replace a site whose id is there already, which is otherwise an InputError.
            The others: As for `annstore.build`. Columns default to the index's own, and ids count on from
                the largest ever used.

        Returns:
            How many were added.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.add([[5, 5]]), index.query([5, 4]).ids
        (1, array([3]))
        """
        table, resources = parse_sites(
            coords=coords,
            ids=ids,
            weights=weights,
            costs=costs,
            precisions=precisions,
            covariances=covariances,
            offsets=offsets,
            params=params,
            groups=groups,
            keep=keep,
            memory=memory,
            workers=workers,
            progress=progress,
            skip_bad_rows=skip_bad_rows,
            csv=csv,
            sheet=sheet,
            layer=layer,
            shapes=shapes,
            edges=edges,
        )
        return self._change(lambda revision: edits.add(revision, sites, table, bool(replace)), resources)

    def update(
        self,
        table: Table,
        *,
        ids: str | None = None,
        memory: Size | None = None,
        workers: int = 1,
        progress: bool = False,
        skip_bad_rows: bool = False,
        csv: CsvSettings | None = None,
        sheet: str | int | None = None,
        layer: str | int | None = None,
        shapes: bool = False,
        edges: Edges | None = None,
    ) -> int:
        """Change some columns of some sites, and leave their other columns as they are.

        Args:
            table: The sites' ids, and their new values under the index's own names. An id that the index
                lacks, or a column that it does not store, is an InputError.
            ids: The table's column of ids, if its name is not the index's.
            The others: As for `annstore.build`.

        Returns:
            How many were updated.

        >>> index = annstore.build(None, {"id": [7], "x": [0.0], "y": [2.0]}, ids="id")
        >>> index.update({"id": [7], "x": [5.0]}), index.get([7]).to_pylist()
        (1, [{'id': 7, 'x': 5.0, 'y': 2.0}])
        """
        options, resources = parse_sites(
            ids=ids,
            memory=memory,
            workers=workers,
            progress=progress,
            skip_bad_rows=skip_bad_rows,
            csv=csv,
            sheet=sheet,
            layer=layer,
            shapes=shapes,
            edges=edges,
        )
        return self._change(lambda revision: edits.update(revision, table, options), resources)

    def delete(
        self,
        ids: Id | Ids | None = None,
        *,
        where: Condition | None = None,
        missing_ok: bool = False,
        memory: Size | None = None,
    ) -> int:
        """Delete the sites that have some ids, or else those that satisfy a condition.

        Args:
            ids: One that the index lacks is an InputError, unless `missing_ok`.
            where: As for `query`.
            memory: For rebuilding a segment, which happens once a quarter of it is deleted.

        Returns:
            How many were deleted.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.delete([0, 2]), len(index)
        (2, 1)
        """
        condition, resources = Where.parse(where), parse_resources(memory, 1, False)
        if (ids is None) == (condition is None):
            raise InputError("delete takes either ids or where")
        if condition:
            return self._change(lambda revision: edits.delete_where(revision, condition), resources)
        listed = arguments.id_array(ids, "ids")
        return self._change(lambda revision: edits.delete(revision, listed, bool(missing_ok)), resources)

    def sync(self, table: Table, **options: Unpack[SiteKeywords]) -> Synced:
        """Make the index equal to a table, by id, and write only what differs.

        Args:
            table: Every site, with its id and every stored column. An empty table is refused.
            options: As for `add`. With `skip_bad_rows`, a bad row leaves its site as it is.

        Returns:
            How many sites were `added`, `updated` and `deleted`.

        >>> index = annstore.build(None, {"id": [1, 2, 3], "x": [0, 1, 2], "y": [0, 0, 0]}, ids="id")
        >>> index.sync({"id": [2, 3, 4], "x": [1, 9, 5], "y": [0, 0, 0]})
        Synced(added=1, updated=1, deleted=1)
        """
        reading, resources = parse_sites(**options)
        return self._change(lambda revision: sync(revision, table, reading), resources)
