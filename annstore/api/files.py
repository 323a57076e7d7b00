"""Building and opening index files."""

from __future__ import annotations

from math import inf

from annstore.api.index import Index
from annstore.api.types import (
    AnyDistance,
    Columns,
    CsvSettings,
    Edges,
    Executor,
    Mode,
    PathLike,
    Period,
    PerRow,
    Size,
    Switch,
    Table,
    UnitName,
)
from annstore.contents.rows import SiteReader
from annstore.distances.catalogue import traits_of
from annstore.options import arguments
from annstore.options.calls import IndexOptions, Marked, TableOptions, parse_resources
from annstore.querying.quick import QuickCalls
from annstore.storage.snapshot import HeldSnapshot
from annstore.storage.temporary import TemporaryPath
from annstore.storage.temporary_store import TemporaryStore, TemporaryWriter
from annstore.storage.writer import BaseWriter, create
from annstore.tables.plan.request import Purpose, Request
from annstore.tables.sources import open_source
from annstore.writing.build import write_index

_EUCLIDEAN = Marked("euclidean")

_CACHE_BYTES = 256 * 10**6  # as `open` has by default


class _TemporaryIndex(Index):
    """Its TemporaryPath is held by it, and by those of its streams that spill beside the file."""

    _store: TemporaryStore
    _immutable = _was_queried = False

    def __init__(self, store: TemporaryStore, distance: AnyDistance | None, timeout: float) -> None:
        self._start(store, distance, _CACHE_BYTES, timeout)

    @property
    def _spill_path(self) -> PathLike:
        return self._store.temporary or self.path

    def _quick_calls(self, reader: SiteReader) -> QuickCalls | None:
        if not isinstance(reader.snapshot, HeldSnapshot):
            return super()._quick_calls(reader)
        # They serve only later calls, and there may be just this one.
        is_first, self._was_queried = not self._was_queried, True
        return None if is_first else QuickCalls.of(reader, reader.snapshot, is_pinned=False)

    def __reduce__(self) -> tuple[object, ...]:
        """A copy is a plain handle, which serves while this one is open."""
        return object.__new__, (Index,), self.__getstate__()


def build(
    path: PathLike | None,
    sites: Table,
    *,
    coords: Columns | None = None,
    ids: PerRow | None = None,
    distance: AnyDistance = _EUCLIDEAN,
    period: Period | None = None,
    unit: UnitName | None = None,
    eps: float = 0.1,
    weights: PerRow | None = None,
    costs: PerRow | None = None,
    precisions: PerRow | None = None,
    covariances: PerRow | None = None,
    offsets: PerRow | None = None,
    params: PerRow | None = None,
    groups: PerRow | None = None,
    keep: Columns | None = None,
    shapes: bool = False,
    outlines: bool = False,
    edges: Edges | None = None,
    diagram: Switch = "auto",
    convexify: Switch = "auto",
    memory: Size | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
    overwrite: bool = False,
    skip_bad_rows: bool = False,
    csv: CsvSettings | None = None,
    sheet: str | int | None = None,
    layer: str | int | None = None,
    scratch: PathLike | None = None,
    timeout: float = 60.0,
) -> Index:
    """Make an index of some sites. A failed build leaves no file, and leaves an older index whole.

    Args:
        path: The file to write. With None it is temporary, and goes when it is closed or its process ends.
        sites: An array of shape (n, d), files, a data frame, an Arrow stream, shapely geometries or a `Mesh`.
        coords: The columns of the coordinates, or one of vectors or geometries. By default found by name.
        ids: A unique integer, text, bytes or UUID for each site. By default its row. This and the next
            seven take a column's name or an array.
        weights: Each multiplies its site's distance.
        costs: Each is added to its site's distance, after any weight. None may be negative.
        precisions, covariances: A matrix for each site, or its diagonal, for the distances that take one.
        offsets, params: A vector for each site, for "ellipsoid" and for a `Gauge`.
        groups: An integer or text label for each site, which queries may ask for.
        keep: Further columns to store and return; "*" for all that have no other role.
        shapes: The geometries are lines and polygons too, though the first rows are all points.
        outlines: A polygon counts as its rings alone, so a point inside it is not at the distance 0.
        edges: Under "geographic": "planar" edges are straight in longitude and latitude, and "spherical"
            ones are great circles. By default what the file declares, or else "planar".
        distance: A name, "minkowski:P", "beta:B", or an object of `annstore.distances`.
        period: Where the axes wrap around: a number, or one an axis, with 0 or inf for none.
        unit: Of distances, radii and costs under "geographic" and "geodesic": "km" (the default), "m", "mi",
            "nmi" or "ft". Under "geographic" also "deg", "arcmin", "arcsec" or "rad".
        eps: Answers may be 1 + eps times as far as the best. From 0, which is exact, to 1.
        diagram: A structure that takes longer to build, and finds the one nearest site faster. "auto" builds
            as much of it as is worth that time, False none, and True all. It never changes the bound.
        convexify: For experiments: whether the diagram uses tangent planes. See docs/design.md.
        memory: By default a quarter of what is free, and at most 4 GB.
        workers: Threads; -1 for every core.
        executor: Where to run the build's tasks instead.
        scratch: The folder for what does not fit in `memory`, and for a temporary index.
        progress: Show a bar, on a terminal.
        overwrite: Replace an index, even under its readers.
        skip_bad_rows: Leave out rows that cannot be used, with a warning.
        csv: The form of a CSV file, where it cannot be detected, and the `types` of its kept columns.
        sheet, layer: Which table of a workbook or a GIS file: a name, or a number from 0.
        timeout: Seconds to wait for another writer.

    Returns:
        The index, open in mode "r+".

    >>> towns = {"name": ["Paris", "London"], "lon": [2.35, -0.13], "lat": [48.86, 51.51]}
    >>> with annstore.build("towns.ann", towns, distance="geographic", keep="name") as index:
    ...     index.query([1.86, 50.95]).distances.round(1)
    array([151.9])
    """
    options = IndexOptions.parse(
        None if isinstance(distance, Marked) else distance, period, eps, diagram, convexify, outlines, unit
    )
    resources = parse_resources(memory, workers, progress, executor, scratch)
    columns = Request.parse(
        coords=coords,
        ids=ids,
        groups=groups,
        keep=keep,
        weights=weights,
        costs=costs,
        precisions=precisions,
        covariances=covariances,
        offsets=offsets,
        params=params,
    )
    table = TableOptions.parse(columns, skip_bad_rows, csv, sheet, layer, shapes, edges)
    timeout = arguments.number(timeout, "timeout", 0, inf)

    def write(writer: BaseWriter) -> AnyDistance | None:
        """Returns the distance, if it must be given to open the index."""
        # Opening uses up the start of a stream, so it waits until the file may be written.
        purpose = Purpose(is_geographic=traits_of(distance).is_on_sphere)
        source = open_source(sites, table.columns, table.files, purpose)
        has_functions = write_index(writer, source, options, resources, table.skip_bad_rows)
        return distance if has_functions else None

    if path is not None:
        return Index(path, "r+", distance=create(path, overwrite, timeout, write), timeout=timeout)
    temporary = TemporaryPath(scratch)
    try:
        writer = TemporaryWriter(temporary, may_hold=scratch is None)
        functions = write(writer)
        return _TemporaryIndex(TemporaryStore(temporary, writer.held), functions, timeout)
    except BaseException:
        temporary.remove()
        raise


def open(
    path: PathLike,
    mode: Mode = "r",
    *,
    distance: AnyDistance | None = None,
    cache: Size = "256MB",
    immutable: bool = False,
    timeout: float = 60.0,
) -> Index:
    """Open an index. It reads only a header, however large the file is.

    Args:
        path: The index's file.
        mode: "r+" also writes.
        distance: For one that is defined by Python functions. Without it, sites can be read but not
            searched or changed.
        cache: Memory for the parts of the file that were read last. With 0 none are kept between calls.
        immutable: Take no locks, for a file that nobody writes.
        timeout: Seconds that a write waits for another writer.

    Returns:
        The index.

    >>> annstore.build("a.ann", [[0, 0], [3, 0]]).close()
    >>> with annstore.open("a.ann") as index:
    ...     index.query([2, 0]).ids
    array([1])
    """
    return Index(path, mode, distance=distance, cache=cache, immutable=immutable, timeout=timeout)
