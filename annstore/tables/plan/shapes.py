"""Whether a column of geometries is read as points or as shapes, and what joins the vertices of those."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from annstore.errors import InputError
from annstore.notes import Warn
from annstore.tables.columns.axes import Axes
from annstore.tables.columns.layout import Column, Layout
from annstore.tables.options import FileOptions
from annstore.tables.plan.request import Purpose


def with_options(purpose: Purpose, files: FileOptions) -> Purpose:
    """Sites that are added are of the index's own kind."""
    shapes: bool | None = files.shapes or None
    if purpose.layout and not purpose.are_queries:
        if files.shapes and not purpose.layout.shapes:
            raise InputError("the index holds points, so it takes no shapes; build it again with shapes=True")
        shapes = purpose.layout.shapes is not None
    return replace(purpose, shapes=shapes, skips_bad_rows=files.skips_bad_rows, edges=files.edges)


def as_read(column: Column, purpose: Purpose) -> Column:
    """From a column as its first rows describe it."""
    if purpose.shapes and column.dtype is None and column.arrow:
        from annstore.tables.columns.shapes import as_shapes, may_be_geometries

        # None of its first values could be read, and each row will say why.
        return as_shapes(column) if may_be_geometries(column) else column
    if not (column.points or column.shapes) or column.shapes == "mesh":
        return column
    are_shapes = purpose.shapes
    if are_shapes is None:  # Where bad rows are skipped, shapes among points are such rows.
        are_shapes = bool(column.shapes) and not (column.points and purpose.skips_bad_rows)
    is_never_points = (column.geo or {}).get("encoding", "WKB") not in ("WKB", "WKT")
    if are_shapes or (column.shapes and is_never_points):
        from annstore.tables.columns.shapes import as_shapes

        return as_shapes(column)
    return replace(column, shapes=None, points=True) if column.shapes else column


def is_a_last_resort(column: Column) -> bool:
    """Bytes that are not declared to be geometries, and hold no points, make way for any other choice."""
    if not column.shapes or column.points:
        return False
    from annstore.tables.columns.shapes import is_unmarked_binary

    return is_unmarked_binary(column)


def check_kind(columns: Sequence[Column], index: Layout, axes: Axes, purpose: Purpose) -> None:
    """`columns` are a table's coordinates."""
    kind, home = columns[0].shapes if columns else None, index.shapes.shapes if index.shapes else None
    if len(columns) > 1 and any(column.shapes for column in columns):
        raise InputError("a column of shapes must be the only one in coords (--coords)")
    if purpose.are_queries and kind == "mesh":
        raise InputError("the faces of a mesh can be sites, but not queries; give its vertices")
    if kind == "geometries" and axes.dim != 2:
        raise InputError(
            f"the index is {axes.dim}-D, but lines and polygons are measured in 2-D, "
            "under 'euclidean' and 'geographic'"
        )
    if purpose.are_queries:
        return
    if kind != home and (kind or home == "mesh"):
        held = {None: "points", "mesh": "the faces of a mesh", "geometries": "lines or polygons"}
        raise InputError(f"these sites are {held[kind]}, but the others are {held[home]}")
    if purpose.shapes and not home and not purpose.is_join:
        raise InputError(
            "shapes=True needs a column of geometries in WKB or WKT, but the coordinates are numbers"
        )


def declared_edges(column: Column) -> str | None:
    """The geodesics of an ellipsoid count as great circles."""
    return "spherical" if column.shapes and (column.geo or {}).get("edges", "planar") != "planar" else None


def with_edges(layout: Layout, edges: str | None) -> Layout:
    """A new index's column of shapes declares the edges that it was read with, so that exports do too."""
    home = layout.shapes
    if home is None or edges is None or edges == (declared_edges(home) or "planar"):
        return layout
    from annstore.tables.columns import shapes

    entries = (shapes.with_edges(home, edges) if column is home else column for column in layout.entries)
    return Layout(tuple(entries), layout.order)


def has_flat_degrees(layout: Layout, axes: Axes, edges: str | None) -> bool:
    """Whether shapes that are read toward that layout are straight in longitude and latitude."""
    are_degrees = axes.is_geographic or bool(axes.facts and axes.facts.is_degrees)
    return are_degrees and (edges or (layout.shapes and declared_edges(layout.shapes))) != "spherical"


def warn_of_other_edges(edges: str | None, index: Layout, warn: Warn) -> None:
    """`edges` are those of some queries that are shapes."""
    if edges is None and index.shapes and declared_edges(index.shapes):
        warn(
            "the sites have spherical edges, but the queries declare none, so theirs are taken as planar; "
            "edges (--edges) says which they have"
        )


def edges_of(coordinates: Sequence[Column], axes: Axes, purpose: Purpose) -> str | None:
    """What the caller says, or else what the tables declare. It matters only on the sphere."""
    if not axes.is_geographic:
        if purpose.edges == "spherical":
            raise InputError("edges='spherical' needs distance='geographic'")
        return None
    declared = {declared_edges(column) for column in coordinates if column.shapes}
    if purpose.edges is None and len(declared) > 1:
        raise InputError("only some of the files declare spherical edges; edges (--edges) says what all have")
    return purpose.edges or next(iter(declared), None)
