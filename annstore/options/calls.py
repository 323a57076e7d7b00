"""The typed options that `build`, `add`, `join`, the queries of tables and Dask share."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import TYPE_CHECKING, Literal, cast

import numpy as np

from annstore.construct.diagram_plan import DiagramRequest
from annstore.construct.job import Executor, Resources
from annstore.distances.space import Distance
from annstore.errors import InputError
from annstore.notes import Warn, warn
from annstore.options import arguments
from annstore.tables.columns.layout import ROLES, Column
from annstore.tables.columns.lengths import Length
from annstore.tables.options import CsvOptions, FileOptions
from annstore.tables.plan.request import Request

if TYPE_CHECKING:
    import pyarrow.compute as pc


@dataclass(frozen=True)
class TableOptions:
    """How to read one table."""

    columns: Request
    files: FileOptions

    @classmethod
    def parse(
        cls,
        columns: Request,
        skip_bad_rows: bool,
        csv: object,
        sheet: str | int | None,
        layer: str | int | None,
        shapes: bool,
        edges: str | None,
    ) -> TableOptions:
        parsed = FileOptions.csv if csv is None else CsvOptions.parse(csv)
        files = FileOptions(
            parsed, sheet, layer, skips_bad_rows=bool(skip_bad_rows), shapes=bool(shapes), edges=edges
        )
        return cls(columns, files)

    @property
    def is_default(self) -> bool:
        return self is _DEFAULT_TABLE

    @property
    def skip_bad_rows(self) -> bool:
        return self.files.skips_bad_rows


_DEFAULT_TABLE = TableOptions(Request(), FileOptions())


class Marked(str):
    """Text that can be told from the same text given by a caller."""


# The `diagram` of an index that is known to get many queries, even if it is temporary.
AUTO_FOR_MUCH_USE = cast(Literal["auto"], Marked("auto"))


@dataclass(frozen=True)
class IndexOptions:
    """What a new index is to be."""

    distance: str | Distance | None  # None if the caller named none
    period: list[float] | None
    diagram: DiagramRequest
    outlines: bool
    unit: str | None

    @classmethod
    def parse(
        cls,
        distance: str | Distance | None,
        period: object,
        eps: object,
        diagram: object,
        convexify: object,
        outlines: bool,
        unit: str | None,
    ) -> IndexOptions:
        request = DiagramRequest(
            arguments.number(eps, "eps", 0, 1),
            arguments.true_false_or_auto(diagram, "diagram"),
            arguments.true_false_or_auto(convexify, "convexify"),
            is_much_used=diagram is AUTO_FOR_MUCH_USE,
        )
        return cls(distance, arguments.periods(period), request, bool(outlines), unit)


def parse_resources(
    memory: object,
    workers: object,
    progress: bool,
    executor: Executor | None = None,
    scratch: str | os.PathLike[str] | None = None,
) -> Resources:
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a Dask client or a concurrent.futures.Executor, not {executor!r:.80}"
        )
    return Resources(
        arguments.memory_budget(memory), arguments.worker_count(workers), executor, progress, scratch
    )


def parse_sites(
    *,
    memory: object = None,
    workers: object = 1,
    progress: bool = False,
    skip_bad_rows: bool = False,
    csv: object = None,
    sheet: str | int | None = None,
    layer: str | int | None = None,
    shapes: bool = False,
    edges: str | None = None,
    **roles: object,
) -> tuple[TableOptions, Resources]:
    """From the arguments of `Index.add` and its kin."""
    for name in roles.keys() - {*ROLES, "ids", "groups", "keep"}:
        raise TypeError(f"got an unexpected keyword argument {name!r}")
    table = _DEFAULT_TABLE
    if skip_bad_rows or shapes or set(map(type, (csv, sheet, layer, edges, *roles.values()))) != {type(None)}:
        table = TableOptions.parse(Request.parse(**roles), skip_bad_rows, csv, sheet, layer, shapes, edges)
    return table, parse_resources(memory, workers, progress)


@dataclass(frozen=True)
class Where:
    """A condition on the stored columns. It is checked once they are known."""

    given: str | pc.Expression

    @classmethod
    def parse(cls, where: object) -> Where | None:
        compute = sys.modules.get("pyarrow.compute")
        if isinstance(where, str):
            return cls(str(where))
        if compute and isinstance(where, compute.Expression):
            return cls(where)
        if where is not None:
            raise InputError(
                f"where must be SQL text or a pyarrow.compute.Expression, not {type(where).__name__}"
            )
        return None


@dataclass(frozen=True)
class LateIds:
    """Ids that can be read only once the index's column of ids is known, as a command's text can."""

    read: Callable[[Column], np.ndarray]


@dataclass(frozen=True)
class Selection:
    """The sites that a search may return. Ids are int64, or keys as objects."""

    allowed: np.ndarray | LateIds | None = None
    excluded: np.ndarray | LateIds | None = None
    where: Where | None = None
    within: float | Length = inf

    @classmethod
    def parse(
        cls, allow: object, exclude: object, where: object, within: object = None, warn: Warn = warn
    ) -> Selection:
        def ids_of(given: object, name: str) -> np.ndarray | LateIds | None:
            if given is None or isinstance(given, LateIds):
                return given
            ids = arguments.shaped_ids(given, name)
            if ids.ndim > 1 and len(ids) > 1:
                warn(f"{name} has rows, but all its ids count for every query; skip gives each query its own")
            return ids.ravel()

        limit = inf if within is None else arguments.length(within, "within")
        return cls(ids_of(allow, "allow"), ids_of(exclude, "exclude"), Where.parse(where), limit)


def parse_keep(keep: object) -> Request | None:
    """The stored columns to return. None for the kept ones."""
    return None if keep is None else Request.parse(keep=keep)


GEOMETRIES = ("query", "site", "closest", "line")


@dataclass(frozen=True)
class Extras:
    """The further columns that results are to have."""

    closest: bool = False
    plain_distance: bool = False
    bearing: bool = False
    geometry: str | None = None

    @classmethod
    def parse(cls, closest: bool, plain_distance: bool, bearing: bool, geometry: object) -> Extras:
        if geometry is not None and not (isinstance(geometry, str) and geometry in GEOMETRIES):
            raise InputError(
                f"geometry must be one of {', '.join(map(repr, GEOMETRIES))}, not {geometry!r:.80}"
            )
        return cls(bool(closest), bool(plain_distance), bool(bearing), geometry)


@dataclass(frozen=True)
class Question:
    """What each row of a table asks: the k nearest, or all within a radius, or how many those are."""

    k: int
    eps: float | None  # None for the index's own
    max_distance: float | Length
    radius: float | Length | None
    ties: bool
    count: bool
    is_left: bool
    extras: Extras

    @classmethod
    def parse(
        cls,
        k: object,
        eps: object,
        max_distance: object,
        radius: object,
        ties: bool,
        count: bool,
        how: object,
        extras: Extras,
        has_within: bool,
    ) -> Question:
        if not isinstance(how, str) or how not in ("inner", "left"):
            raise InputError(f"how must be 'inner' or 'left', not {how!r:.80}")
        most, error, farthest = arguments.limits(k, eps, max_distance)
        if count and has_within and radius is None:
            radius = inf
        reach = None if radius is None else arguments.length(radius, "radius")
        if reach is not None and most != 1:
            raise InputError("give k or radius, not both; max_distance limits the k nearest")
        if reach is None and count:
            raise InputError("count needs a limit: give radius or within")
        if count and extras not in (Extras(), Extras(geometry="query")):
            raise InputError(
                "count gives no sites, so it has no closest points, plain distances or bearings, "
                "and no geometry but the query's"
            )
        return cls(
            most, 0.0 if ties else error, farthest, reach, bool(ties), bool(count), how == "left", extras
        )

    @property
    def columns(self) -> list[str]:
        return ["query", "count"] if self.count else ["query", "rank", "id", "distance"]


@dataclass(frozen=True)
class QueryOptions:
    """Everything about a table of queries but the table itself."""

    question: Question
    selection: Selection
    table: TableOptions
    resources: Resources
    keep: Request | None = None

    @classmethod
    def parse(
        cls,
        k: object,
        *,
        coords: object = None,
        radius: object = None,
        count: bool = False,
        how: object = "inner",
        ties: bool = False,
        closest: bool = False,
        plain_distance: bool = False,
        bearing: bool = False,
        geometry: object = None,
        eps: object = None,
        max_distance: object = inf,
        within: object = None,
        allow: object = None,
        exclude: object = None,
        where: object = None,
        keep: object = None,
        skip: object = None,
        groups: object = None,
        carry: object = None,
        workers: object = 1,
        skip_bad_rows: bool = False,
        csv: object = None,
        sheet: str | int | None = None,
        layer: str | int | None = None,
        shapes: bool = False,
        edges: str | None = None,
        progress: bool = False,
        memory: object = None,
    ) -> QueryOptions:
        """From the arguments of `Index.query_table`."""
        extras = Extras.parse(closest, plain_distance, bearing, geometry)
        return cls(
            Question.parse(k, eps, max_distance, radius, ties, count, how, extras, within is not None),
            Selection.parse(allow, exclude, where, within),
            TableOptions.parse(
                Request.parse(coords=coords, carry=carry, skip=skip, groups=groups),
                skip_bad_rows,
                csv,
                sheet,
                layer,
                shapes,
                edges,
            ),
            parse_resources(memory, workers, progress),
            parse_keep(keep),
        )

    def with_geometry(self, kind: str) -> QueryOptions:
        extras = replace(self.question.extras, geometry=kind)
        return replace(self, question=replace(self.question, extras=extras))
