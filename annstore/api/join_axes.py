"""What a join makes of its tables' coordinates, where its caller has not said."""

from typing import Any

from annstore.distances.space import Distance
from annstore.notes import note
from annstore.tables.columns import systems
from annstore.tables.roles.axes import Axes
from annstore.tables.sources import Opened


def distance_for(
    sites: Opened,
    site_coords: Any,
    queries: Opened,
    coords: Any,
    given: str | Distance | None,
    is_periodic: bool,
) -> tuple[str | Distance, bool]:
    """The distance, and whether the sites' heights are left out of it, as they are on any map."""
    likely = sites.likely_axes(site_coords)
    distance, in_degrees = given, _are_degrees(likely, site_coords)
    if distance is None and is_periodic:
        distance = "euclidean"
        if in_degrees:
            note("with a period, degrees are measured as a plane; without one, the sphere wraps by itself")
    if distance is None and in_degrees is None and _are_degrees(queries.likely_axes(coords), coords):
        note("the sites' coordinates are taken to be longitudes and latitudes, as the queries' are")
        in_degrees = True
    if distance is None:
        distance = "geographic" if in_degrees else "euclidean"
    if likely is None:
        return distance, False
    axes = likely[1]
    if distance == "geographic":
        _note_unnamed_angles(axes, site_coords, "longitude")
    is_on_a_map = axes.is_geometry and axes.system is not None
    if is_on_a_map and axes.dim == 3:
        note("the sites' heights take no part in the distance")
    return distance, is_on_a_map


def coordinates_of_queries(queries: Opened, coords: Any, ours: Axes) -> Any:
    """A geometry goes before columns that have the names of the sites' coordinates."""
    if (likely := queries.likely_axes(coords)) is None:
        return coords
    names, axes = likely
    if ours.is_geographic:
        _note_unnamed_angles(axes, coords, "latitude" if ours.is_latitude_first else "longitude")
    return names if coords is None and axes.system is not None else coords


def _are_degrees(likely: tuple[list[str], Axes] | None, coords: Any) -> bool | None:
    """None if neither the names nor a reference system say."""
    if likely is None:
        return None
    names, axes = likely
    if axes.system:
        return systems.is_in_degrees(axes.system)
    has_height = axes.dim == 3 and (coords is None or len(names) == 1)
    if axes.dim != 2 and not has_height:
        return False
    return Axes(2, axes.names[:2]).is_angles or None


def _note_unnamed_angles(axes: Axes, coords: Any, first: str) -> None:
    if coords is not None and len(axes.names) == 2 and not axes.numbers:
        note(f"{axes.names[0]!r} comes first, so it is read as the {first}")
