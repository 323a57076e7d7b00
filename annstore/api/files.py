"""Building and opening index files."""

from collections.abc import Mapping
from math import inf
from typing import Any, TypeVar

import numpy as np

from annstore.api import arguments
from annstore.api.index import Index, PathLike, per_site
from annstore.arrays import Floats
from annstore.construct.diagram_plan import DiagramRequest, why_no_diagram
from annstore.construct.job import Resources, running
from annstore.construct.segment import SegmentBuilder
from annstore.distances.catalogue import space_for
from annstore.distances.space import Distance
from annstore.errors import InputError
from annstore.notes import note
from annstore.storage.manifest import Manifest
from annstore.storage.temporary import TemporaryPath
from annstore.storage.writer import BaseWriter, create
from annstore.tables.columns import systems
from annstore.tables.roles.axes import Axes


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
    sites: Any,
    *,
    coords: Any = None,
    ids: Any = None,
    distance: str | Distance = _EUCLIDEAN,
    eps: float = 0.1,
    weights: Any = None,
    precisions: Any = None,
    covariances: Any = None,
    offsets: Any = None,
    params: Any = None,
    groups: Any = None,
    keep: Any = None,
    diagram: bool | str = "auto",
    convexify: bool | str = "auto",
    memory: int | str | None = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    overwrite: bool = False,
    skip_bad_rows: bool = False,
    csv: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    layer: str | int | None = None,
    scratch: PathLike | None = None,
    timeout: float = 60.0,
) -> Index:
    """Index an (n, d) array, files or any Arrow stream, and return the index open in mode "r+".

    Per-site arguments take an array, or a column name when `sites` is a table. A failed build leaves
    no file, and leaves an index that it was to overwrite whole. With no `path` the index is temporary,
    and goes when it is closed or its process ends. docs/api.md describes each argument.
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
    columns = {"coords": coords, "ids": ids, "groups": groups, "keep": keep}
    columns |= per_site(weights, precisions, covariances, offsets, params)
    timeout = arguments.number(timeout, "timeout", 0, inf)

    described: dict[str, Any] = {}

    def write(writer: BaseWriter) -> None:
        source = sites
        if not isinstance(source, Source):  # as `join` has opened it
            source = open_source(
                sites, FileOptions(csv, sheet, layer), geographic=distance == "geographic", **columns
            )
        named = str(distance) if isinstance(distance, _Default) else distance
        space = space_for(named, source.widths, source.axes.is_latitude_first)
        why_no_diagram(space, request)
        with running(space, writer.path, writer.reserve(), resources) as runner:
            builder = SegmentBuilder(runner, writer, source.layout, progress)
            builder.read(source, 0, skip_bad_rows)
            if isinstance(distance, _Default):
                _note_degrees_as_a_plane(source.axes, builder.sample)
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


def _note_degrees_as_a_plane(axes: Axes, sample: Floats) -> None:
    is_named = axes.is_angles or (axes.system and systems.is_in_degrees(axes.system))
    if axes.dim == 2 and is_named and np.abs(sample[:, :2]).max(initial=0) <= 360:
        note(
            "these are longitudes and latitudes, but the default distance measures them as a plane; "
            "distance='geographic' gives kilometres, and distance='euclidean' keeps the plane"
        )


def open(
    path: PathLike,
    mode: str = "r",
    *,
    distance: str | Distance | None = None,
    cache: int | str = "256MB",
    immutable: bool = False,
    timeout: float = 60.0,
) -> Index:
    """Open an index, reading its manifest only. Mode "r+" also writes.

    `distance` is needed only for one defined by Python functions. `immutable=True` takes no locks,
    for a file that nobody writes. `timeout` is how long a write waits for another writer.
    """
    return Index(path, mode, distance=distance, cache=cache, immutable=immutable, timeout=timeout)
