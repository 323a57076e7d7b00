"""Maps of a 2-D index: each site's territory, and the diagram's cells. Needs the ``plot`` extra."""

from __future__ import annotations

import io
import math
import os
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypedDict, Unpack

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

import annstore
from annstore.api.types import Clip as GivenClip
from annstore.api.types import Condition
from annstore.contents.info import Facts
from annstore.distances.catalogue import traits_of
from annstore.distances.paths import SHELL, Paths
from annstore.distances.results import Neighbors
from annstore.errors import InputError
from annstore.notes import ignore
from annstore.numbered import box_of_sites, clip_of, live_numbers, numbered_query, sites_by_number
from annstore.progress import progress_bar
from annstore.tables.batch import Batch
from annstore.tables.clips import Clip
from annstore.tables.options import FileOptions
from annstore.tables.plan.request import Purpose, Request
from annstore.tables.readers.base import Hints
from annstore.tables.sources import Opened

if TYPE_CHECKING:
    import pyarrow as pa

    from annstore import Index

__all__ = ["draw_map", "save_map"]

_FORMATS = ("png", "jpg", "jpeg", "svg", "pdf")
_SIZES = range(16, 4001)
_DPI = 100
_ROWS_AT_ONCE = 32
_MOST_DETAILED = 20_000  # Territories that get a dot, and a colour unlike their neighbours.
_MOST_WITH_RINGS = 1000  # Among more sites, many territories are just too small for a pixel.
_MOST_LABELS = 40
# Where a name may stand beside its site: its alignment across and up, and its offset in points.
_PLACINGS = (
    ("center", "baseline", (0, 4)),
    ("left", "center", (5, 0)),
    ("right", "center", (-5, 0)),
    ("center", "top", (0, -5)),
)
_MOST_CELLS = 200_000
_LONGEST_LABEL = 40
_INK, _COAST = "#22262b", (70, 76, 84)


class _MapOptions(TypedDict, total=False):
    box: tuple[ArrayLike, ArrayLike] | None
    clip: GivenClip | None
    layer: str | int | None
    where: Condition | None
    cells: bool
    label: str | None
    title: str | None
    size: int
    eps: float
    workers: int
    progress: bool


class _View(NamedTuple):
    """An index in the picture's coordinates, which have the longitude first."""

    source: Index
    axes: list[int]
    has_origin: bool  # as a query
    is_on_sphere: bool
    where: Condition | None

    def query(self, points: ArrayLike, eps: float | None = None, workers: int = 1) -> Neighbors:
        asked = np.asarray(points)[:, self.axes]
        if not self.has_origin:
            asked[~asked.any(axis=1)] = 1
        return numbered_query(self.source, asked, eps, workers, self.where)

    def cells(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        shifts = np.array([[turn, 0] for turn in ((0, 360, -360) if self.is_on_sphere else (0,))])
        found = [
            self.source.cells((low - shift)[self.axes], (high - shift)[self.axes])[:, :, self.axes] + shift
            for shift in shifts
            if not shift.any() or (low[0] - shift[0] < 180 and high[0] - shift[0] > -180)
        ]
        return np.concatenate(found)


def draw_map(
    index: Index,
    box: tuple[ArrayLike, ArrayLike] | None = None,
    *,
    clip: GivenClip | None = None,
    layer: str | int | None = None,
    where: Condition | None = None,
    cells: bool = False,
    label: str | None = None,
    title: str | None = None,
    size: int = 1200,
    eps: float = 0.0,
    workers: int = 1,
    progress: bool = False,
) -> Figure:
    """Colour each pixel by its nearest site. Among a few sites, one that has no pixel is drawn as a ring.

    Lines and polygons are drawn over their territories.

    Args:
        index: A 2-D one.
        box: The corners (low, high), with a longitude first. By default the clip's, or else all the
            sites, or one period. A longitude may run past 180.
        clip, layer: As for `Index.territories`. What lies outside the clip is left blank.
        where: Only the sites that satisfy it are drawn, and compete.
        cells: Also outline the boxes into which the index divides space.
        label: A stored column that names the largest territories.
        title: A line above the map.
        size: The map's longer side, in pixels.
        eps: Above 0 it shows the index's approximate answers.
        workers: Threads; -1 for every core.
        progress: Show a bar, on a terminal.

    Returns:
        A Matplotlib figure.

    >>> index = annstore.build(None, [[0, 0], [3, 0]], weights=[1, 2])
    >>> draw_map(index, ([-1, -3], [7, 3]), size=400)
    <Figure size 400x300 with 1 Axes>
    """
    facts = index.info()
    _check(index, facts, label, size)
    traits = traits_of(facts["distance"])
    view = _View(
        index,
        [1, 0] if facts["latitude_first"] else [0, 1],
        not traits.ignores_scale,
        traits.is_on_sphere,
        where,
    )
    region = None if clip is None else clip_of(index, clip, layer)
    if box is None and region:
        box = region.box[:2], region.box[2:]
    low, high = _whole_box(view, facts) if box is None else _corners(box, view.is_on_sphere)
    if cells and not view.has_origin:
        raise InputError(
            f"the cells of {facts['distance']!r} are boxes of scaled rows, so a map cannot show them"
        )
    outlines = _cell_outlines(view, low, high) if cells else None
    width, height = _pixels(low, high, size, traits.is_on_sphere)
    owners = _owners(view, low, high, width, height, progress, eps, workers, region)
    ids, areas, ranks = _rank_by_area(owners)
    image = _paint(ranks)
    image[owners == annstore.MISSING] = 255
    if region:
        image[_borders(owners == annstore.MISSING)] = _COAST

    figure = Figure(figsize=(width / _DPI, height / _DPI), dpi=_DPI)
    FigureCanvasAgg(figure)
    axes = figure.add_axes((0, 0, 1, 1))
    extent = (low[0], high[0], low[1], high[1])
    axes.imshow(image, extent=extent, origin="lower", aspect="auto", interpolation="none")
    axes.set_autoscale_on(False)
    if outlines is not None:
        axes.add_collection(
            PolyCollection(list(outlines), facecolors="none", edgecolors="#27408b", linewidths=0.3)
        )
    names = facts["columns"]["coords"]
    ids, areas = _sites_to_mark(view, facts, ids, areas)
    if len(ids) and facts["shapes"]:
        _draw_shapes(axes, sites_by_number(index, ids), names, label)
    elif len(ids):
        sites = sites_by_number(index, ids)
        points = _coordinates(sites, names, traits.is_on_sphere)[:, view.axes]
        for axis, length in _periods(facts):
            points[:, axis] = low[axis] + (points[:, axis] - low[axis]) % length
        if traits.is_on_sphere:
            points[:, 0] -= 360 * np.round((points[:, 0] - (low[0] + high[0]) / 2) / 360)
        shown = np.flatnonzero(region.holds(*points.T)) if region else np.arange(len(points))
        _mark_sites(axes, sites.take(shown), points[shown], areas[shown], label)
    if len(names) == 2:
        axes.set_xlabel(_printable(names[view.axes[0]]), parse_math=False)
        axes.set_ylabel(_printable(names[view.axes[1]]), parse_math=False)
    if title:
        axes.set_title("\n".join(map(_printable, title.split("\n"))), parse_math=False)
    return figure


def save_map(index: Index, path: str | os.PathLike[str], **options: Unpack[_MapOptions]) -> None:
    """Write a map to an image file.

    Args:
        index, options: As for `draw_map`.
        path: Its extension picks the format: .png, .jpg, .svg or .pdf.

    >>> save_map(annstore.build(None, [[0, 0], [3, 1]]), "map.svg", size=100)
    >>> "<svg" in Path("map.svg").read_text()
    True
    """
    extension = Path(path).suffix.lower().removeprefix(".")
    if extension not in _FORMATS:
        raise InputError(f"{os.fspath(path)}: an image's name must end in .{', .'.join(_FORMATS)}")
    image = io.BytesIO()
    draw_map(index, **options).savefig(image, format=extension, dpi=_DPI, bbox_inches="tight")
    Path(path).write_bytes(image.getvalue())


def _check(index: Index, facts: Facts, label: str | None, size: int) -> None:
    if facts["dim"] != 2:
        raise InputError(f"only a 2-D index can be drawn, and this one is {facts['dim']}-D")
    if not facts["sites"]:
        raise InputError("the index holds no sites to draw")
    if size not in _SIZES:
        raise InputError(f"size must be from {_SIZES[0]} to {_SIZES[-1]} pixels, not {size}")
    if label is not None and label not in (stored := index.get(np.empty(0, np.int64)).column_names):
        raise InputError(f"no column {label!r} to label by: the index stores {', '.join(map(repr, stored))}")


def _corners(box: tuple[ArrayLike, ArrayLike], is_on_sphere: bool) -> np.ndarray:
    try:
        corners = np.array(box, dtype=float).reshape(2, 2)
    except (TypeError, ValueError):
        raise InputError(f"a box is two corners, ((left, bottom), (right, top)), not {box!r}") from None
    if is_on_sphere and corners[1, 0] < corners[0, 0]:  # It crosses the date line.
        corners[1, 0] += 360
    if not (np.isfinite(corners).all() and (corners[0] < corners[1]).all()):
        raise InputError(f"a box must be finite, with left < right and bottom < top, not {corners.tolist()}")
    return corners


def _periods(facts: Facts) -> list[tuple[int, float]]:
    return [(axis, length) for axis, length in enumerate(facts["period"] or ()) if length]


def _whole_box(view: _View, facts: Facts) -> np.ndarray:
    """The sites' bounds, with a margin on each side where the distance is defined; or else one period."""
    bounds = np.array(facts["bounds"], dtype=float)
    box = bounds[:, view.axes]
    if view.is_on_sphere and not facts["shapes"] and box[1, 0] - box[0, 0] > 180:
        box = box_of_sites(view.source)
    spans = box[1] - box[0]
    margins = 0.04 * np.where(spans > 0, spans, spans.max() or np.abs(box).max() or 1)
    for side, axis in np.ndindex(2, 2):
        wider = box.copy()
        wider[side, axis] += margins[axis] if side else -margins[axis]
        try:
            view.query(wider)
        except InputError:
            continue
        box = wider
    for axis, length in _periods(facts):
        is_about_zero = bounds[0, axis] < 0
        box[:, axis] = (-length / 2, length / 2) if is_about_zero else (0, length)
    return _corners((box[0], box[1]), view.is_on_sphere)


def _pixels(low: np.ndarray, high: np.ndarray, size: int, geographic: bool) -> tuple[int, int]:
    """True proportions, unless they would leave a sliver."""
    across, up = high - low
    if geographic:
        across *= abs(math.cos(math.radians((low[1] + high[1]) / 2)))
    ratio = min(max(across / up, 0.25), 4)
    return (size, round(size / ratio)) if ratio > 1 else (round(size * ratio), size)


def _owners(
    view: _View,
    low: np.ndarray,
    high: np.ndarray,
    width: int,
    height: int,
    progress: bool,
    eps: float,
    workers: int,
    region: Clip | None,
) -> np.ndarray:
    """The id of the site nearest to the centre of each pixel, or MISSING outside the region."""
    xs = low[0] + (np.arange(width) + 0.5) / width * (high[0] - low[0])
    ys = low[1] + (np.arange(height) + 0.5) / height * (high[1] - low[1])
    try:
        view._replace(where=None).query([[xs[0], ys[0]], [xs[-1], ys[-1]]])
    except InputError as error:
        raise InputError(f"the box reaches outside the distance's domain ({error})") from None
    owners = np.empty((height, width), dtype=np.int64)
    with progress_bar(progress, "drawing", owners.size, "pixels") as advance:
        for row in range(0, height, _ROWS_AT_ONCE):
            points = np.stack(np.meshgrid(xs, ys[row : row + _ROWS_AT_ONCE]), axis=-1).reshape(-1, 2)
            ids = view.query(points, eps, workers).ids.ravel()
            if region:
                ids[~region.holds(*points.T)] = annstore.MISSING
            owners[row : row + _ROWS_AT_ONCE] = ids.reshape(-1, width)
            advance(len(points))
    return owners


def _rank_by_area(owners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The territories' ids and areas, largest first, and each pixel's place in that order."""
    ids, pixels, areas = np.unique(owners, return_inverse=True, return_counts=True)
    order = np.argsort(-areas, kind="stable")
    return ids[order], areas[order], np.argsort(order)[pixels].reshape(owners.shape)


def _paint(ranks: np.ndarray) -> np.ndarray:
    """Colour the territories, and darken their borders."""
    palette = colormaps["Set3"](np.arange(12), bytes=True)[:, :3]
    image = palette[_colours(ranks, len(palette))[ranks]]
    border = _borders(ranks)
    image[border] = image[border] * 0.68
    return image


def _borders(values: np.ndarray) -> np.ndarray:
    border = np.zeros(values.shape, dtype=bool)
    border[1:] = values[1:] != values[:-1]
    border[:, 1:] |= values[:, 1:] != values[:, :-1]
    return border


def _colours(ranks: np.ndarray, choices: int) -> np.ndarray:
    """Deal colours in turn, but move a large territory off any that a larger neighbour has."""
    colours = np.arange(ranks.max() + 1) % choices
    larger: dict[int, set[int]] = defaultdict(set)
    for one, other in ((ranks[1:], ranks[:-1]), (ranks[:, 1:], ranks[:, :-1])):
        meet = (one != other) & (one < _MOST_DETAILED) & (other < _MOST_DETAILED)
        for pair in zip(one[meet].tolist(), other[meet].tolist(), strict=True):
            larger[max(pair)].add(min(pair))
    for rank in sorted(larger):
        taken = {colours[neighbour] for neighbour in larger[rank]}
        colours[rank] = min(range(choices), key=lambda colour: (colour in taken, (colour - rank) % choices))
    return colours


def _cell_outlines(view: _View, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    boxes = np.clip(view.cells(low, high), low, high)
    if len(boxes) > _MOST_CELLS:
        raise InputError(
            f"{len(boxes):,} cells are too many to draw (at most {_MOST_CELLS:,}): choose a smaller box"
        )
    return np.stack([boxes[:, [0, 1, 1, 0], 0], boxes[:, [0, 0, 1, 1], 1]], axis=-1)


def _sites_to_mark(
    view: _View, facts: Facts, ids: np.ndarray, areas: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ids and areas of the largest territories, and then of any sites that get a ring."""
    marked = np.flatnonzero(ids != annstore.MISSING)[: None if facts["shapes"] else _MOST_DETAILED]
    ids, areas = ids[marked], areas[marked]
    if facts["sites"] > _MOST_WITH_RINGS:
        return ids, areas
    others = np.setdiff1d(live_numbers(view.source, view.where), ids)
    return np.concatenate([ids, others]), np.concatenate([areas, np.zeros(len(others), areas.dtype)])


def _mark_sites(
    axes: Axes, sites: pa.Table, points: np.ndarray, areas: np.ndarray, label: str | None
) -> None:
    (xs, ys), owns = points.T, areas > 0
    axes.scatter(xs[owns], ys[owns], s=np.clip(np.sqrt(areas[owns]) / 8, 0.3, 16), c=_INK, linewidths=0)
    axes.scatter(xs[~owns], ys[~owns], s=12, facecolors="none", edgecolors=_INK, linewidths=0.7)
    if label is not None:
        _name_sites(axes, points, sites[label].to_pylist())


def _draw_shapes(axes: Axes, sites: pa.Table, columns: list[str], label: str | None) -> None:
    paths = Paths.joined(
        [batch.paths for batch in _read(sites, columns, Purpose(), are_shapes=True) if batch.paths]
    )
    lines, lengths = np.split(paths.vertices, paths.path_starts[1:-1]), np.diff(paths.path_starts)
    axes.add_collection(
        LineCollection([line for line in lines if len(line) > 1], colors=_INK, linewidths=0.5)
    )
    xs, ys = paths.vertices[paths.path_starts[:-1][lengths == 1]].T
    axes.scatter(xs, ys, s=6, c=_INK, linewidths=0)
    if label is None:
        return
    # A name stands in the middle of its shape's longest path.
    longest = [start + lengths[start:end].argmax() for start, end in pairwise(paths.shape_starts)]
    middles = [
        lines[at].mean(axis=0) if paths.kinds[at] >= SHELL else lines[at][lengths[at] // 2] for at in longest
    ]
    _name_sites(axes, np.array(middles), sites[label].to_pylist())


def _coordinates(sites: pa.Table, columns: list[str], geographic: bool) -> np.ndarray:
    """Decode the sites' own columns, which may be lists, structs or geometries."""
    batches = _read(sites, columns, Purpose(is_geographic=geographic), are_shapes=False)
    return np.vstack([batch.numbers["coords"] for batch in batches])


def _read(sites: pa.Table, columns: list[str], purpose: Purpose, are_shapes: bool) -> Iterator[Batch]:
    opened = Opened.of(sites, Hints(FileOptions(shapes=are_shapes)))
    return opened.planned(Request({"coords": columns}), purpose, warn=ignore, inform=ignore).batches(1 << 24)


def _printable(text: str) -> str:
    """SVG cannot hold control characters, and no font draws them."""
    return "".join(filter(str.isprintable, " ".join(text.split())))


def _name_sites(axes: Axes, points: np.ndarray, names: list[object]) -> None:
    """Write names in order of importance, leaving out any that would overlap another or cross the frame."""
    taken: list[Bbox] = []
    visible = [
        row for row, point in enumerate(points) if names[row] is not None and axes.viewLim.contains(*point)
    ]
    for row in visible[: 4 * _MOST_LABELS]:
        text = axes.annotate(
            _printable(str(names[row]))[:_LONGEST_LABEL],
            tuple(points[row]),
            xytext=(0, 0),
            textcoords="offset points",
            color=_INK,
            parse_math=False,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
        )
        extent = _place_inside(axes, text)
        if extent is None or extent.count_overlaps(taken):
            text.remove()
            continue
        taken.append(extent)
        if len(taken) == _MOST_LABELS:
            return


def _place_inside(axes: Axes, text: Annotation) -> Bbox | None:
    """Move a name to the first side of its site on which it fits the frame, and return its extent."""
    for across, up, offset in _PLACINGS:
        text.set(horizontalalignment=across, verticalalignment=up, position=offset)
        extent = text.get_window_extent()
        if axes.bbox.count_contains(extent.corners()) == 4:
            return extent
    return None
