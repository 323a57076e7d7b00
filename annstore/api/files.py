"""Building and opening index files."""

from __future__ import annotations

from math import inf
from typing import Any, TypeVar

from annstore.api import arguments, site_axes
from annstore.api.index import Index
from annstore.api.types import (
    AnyDistance,
    Columns,
    CsvSettings,
    Executor,
    Mode,
    PathLike,
    Period,
    PerRow,
    Size,
    Switch,
    Table,
)
from annstore.construct.diagram_plan import DiagramRequest, why_no_diagram
from annstore.construct.job import Resources, running
from annstore.construct.segment import SegmentBuilder
from annstore.distances.catalogue import space_for
from annstore.errors import InputError
from annstore.notes import note
from annstore.storage.manifest import Manifest
from annstore.storage.temporary import TemporaryPath
from annstore.storage.writer import BaseWriter, create


class _Default(str):
    """A default value, which can be told from the same text given by a caller."""


_EUCLIDEAN = _Default("euclidean")


class _TemporaryIndex(Index):
    """Its TemporaryPath is held by it, and by those of its streams that spill beside the file."""

    def __init__(self, path: PathLike, *arguments: Any, **options: Any) -> None:
        self._temporary: PathLike | None = path
        super().__init__(path, *arguments, **options)

    @property
    def _spill_path(self) -> PathLike:
        return self._temporary or self.path

    def close(self) -> None:
        super().close()
        self._temporary = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is a plain handle, which serves while this one is open."""
        return object.__new__, (Index,), self.__getstate__()


T = TypeVar("T", bound=Index)


def build(
    path: PathLike | None,
    sites: Table,
    *,
    coords: Columns | None = None,
    ids: PerRow | None = None,
    distance: AnyDistance = _EUCLIDEAN,
    period: Period | None = None,
    eps: float = 0.1,
    weights: PerRow | None = None,
    costs: PerRow | None = None,
    precisions: PerRow | None = None,
    covariances: PerRow | None = None,
    offsets: PerRow | None = None,
    params: PerRow | None = None,
    groups: PerRow | None = None,
    keep: Columns | None = None,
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
        sites: An array of shape (n, d), files, a data frame or an Arrow stream.
        coords: The columns of the coordinates, or one of vectors or geometries. By default the only choice.
        ids: A unique int64 for each site. By default its row. This and the next seven take a column's
            name or an array.
        weights: Each multiplies its site's distance.
        costs: Each is added to its site's distance, after any weight. None may be negative.
        precisions, covariances: A matrix for each site, or its diagonal, for the distances that take one.
        offsets, params: A vector for each site, for "ellipsoid" and for a `Gauge`.
        groups: An integer or text label for each site, which queries may ask for.
        keep: Further columns to store and return; "*" for all that have no other role.
        distance: A name, "minkowski:P", or an object of `annstore.distances`.
        period: Where the axes wrap around: a number, or one an axis, with 0 or inf for none.
        eps: Answers may be 1 + eps times as far as the best. From 0, which is exact, to 1.
        diagram: "auto" builds as much of it as repays itself, False none, and True all.
        convexify: Whether its leaves hold tangent planes.
        memory: By default a quarter of what is free, and at most 4 GB.
        workers: Threads; -1 for every core.
        executor: Where to run the build's tasks instead.
        scratch: The folder for spill files and for a temporary index.
        progress: Show a bar, on a terminal.
        overwrite: Replace an index, even under its readers.
        skip_bad_rows: Leave out rows that cannot be used, with a note.
        csv: The form of a CSV file, where it cannot be detected.
        sheet, layer: Which table of a workbook or a GIS file: a name, or a number from 0.
        timeout: Seconds to wait for another writer.

    Returns:
        The index, open in mode "r+".

    >>> towns = {"name": ["Paris", "London"], "lon": [2.35, -0.13], "lat": [48.86, 51.51]}
    >>> with annstore.build("towns.ann", towns, distance="geographic", keep="name") as index:
    ...     index.query([1.86, 50.95]).distances.round(1)
    array([151.9])
    """
    from annstore.tables.sources import FileOptions, Source, open_source

    request = DiagramRequest(
        arguments.number(eps, "eps", 0, 1),
        arguments.true_false_or_auto(diagram, "diagram"),
        arguments.true_false_or_auto(convexify, "convexify"),
    )
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a Dask client or a concurrent.futures.Executor, not {executor!r:.80}"
        )
    resources = Resources(
        arguments.memory_budget(memory), arguments.worker_count(workers), executor, progress, scratch
    )
    columns: dict[str, Any] = {"coords": coords, "ids": ids, "groups": groups, "keep": keep}
    columns |= arguments.per_site(weights, costs, precisions, covariances, offsets, params)
    timeout = arguments.number(timeout, "timeout", 0, inf)
    periods = arguments.periods(period)

    described: dict[str, Any] = {}

    def write(writer: BaseWriter) -> None:
        if isinstance(sites, Source):  # as `join` has opened it
            source: Source = sites
        else:
            source = open_source(
                sites, FileOptions(csv, sheet, layer), geographic=distance == "geographic", **columns
            )
        named = str(distance) if isinstance(distance, _Default) else distance
        space = space_for(named, source.widths, source.axes.is_latitude_first, periods)
        site_axes.refuse_costs_in_another_unit(space, source.axes, source.layout)
        if source.are_coords_guessed:
            site_axes.check_guessed_order(space, source.layout)
        why_no_diagram(space, request)
        with running(space, writer.path, writer.reserve(), resources) as runner:
            builder = SegmentBuilder(runner, writer, source.layout, progress)
            builder.read(source, 0, skip_bad_rows)
            if isinstance(distance, _Default):
                site_axes.note_degrees_as_a_plane(source.axes, builder.sample)
            units = builder.fit_units()
            segments = builder.finish(request)
        described.update(space.describe(builder.sample))
        settings: dict[str, Any] = {
            "distance": described,
            "widths": space.widths,
            "layout": source.layout.to_json(),
        }
        settings |= units | {"eps": request.eps, "diagram": request.mode, "convexify": request.convexify}
        writer.commit(Manifest(settings, segments, builder.next_id(0)))
        for remark in segments[0].details.notes if segments else ():
            note(remark)

    def build_at(target: PathLike, kind: type[T]) -> T:
        create(target, overwrite, timeout, write)
        return kind(target, "r+", distance=distance if "kind" in described else None, timeout=timeout)

    if path is not None:
        return build_at(path, Index)
    temporary = TemporaryPath(scratch, "index.ann")
    try:
        return build_at(temporary, _TemporaryIndex)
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
    """Open an index. It reads only the manifest, however large the file is.

    Args:
        path: The index's file.
        mode: "r+" also writes.
        distance: Needed only for one that is defined by Python functions.
        cache: For decoded records. With 0 none are kept between calls.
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
