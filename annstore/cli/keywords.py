"""Flags as keyword arguments of the library, in groups whose types mypy checks against each call.

A flag that is not given is absent from its group, so that the library's own default applies.
"""

from argparse import Namespace
from collections.abc import Mapping
from typing import TypedDict, TypeVar, cast

from annstore.api.types import (
    AnyDistance,
    Clip,
    CsvSettings,
    Edges,
    GeometryKind,
    How,
    Ids,
    Length,
    PerRow,
    Size,
    Switch,
    UnitName,
)

Group = TypeVar("Group", bound=Mapping[str, object])


def given(arguments: Namespace, group: type[Group], prefix: str = "") -> Group:
    """Those of the group's flags that were given. The parser has converted their values."""
    flags = vars(arguments)
    return cast(
        Group, {name: flags[prefix + name] for name in group.__annotations__ if prefix + name in flags}
    )


class Opening(TypedDict, total=False):
    distance: AnyDistance
    cache: Size
    immutable: bool
    timeout: float


class Resources(TypedDict, total=False):
    memory: Size
    workers: int


class Reading(TypedDict, total=False):
    skip_bad_rows: bool
    csv: CsvSettings | None
    sheet: str
    layer: str
    shapes: bool
    edges: Edges


class _SiteColumns(TypedDict, total=False):
    ids: str
    weights: str
    costs: str
    precisions: list[str]
    covariances: list[str]
    offsets: list[str]
    params: list[str]


class Sites(_SiteColumns, total=False):
    coords: list[str]
    groups: str


class Queries(TypedDict, total=False):
    coords: list[str]
    groups: PerRow
    skip: PerRow


class NewIndex(TypedDict, total=False):
    distance: AnyDistance
    unit: UnitName
    period: list[float]
    outlines: bool
    diagram: Switch
    convexify: Switch
    scratch: str


class KeptIndex(TypedDict, total=False):
    """What `build` takes besides."""

    keep: list[str]
    eps: float
    overwrite: bool
    timeout: float


class SitesOfJoin(_SiteColumns, total=False):
    site_coords: list[str]
    site_groups: str
    site_sheet: str
    site_layer: str


class Question(Resources, total=False):
    k: int
    radius: Length
    count: bool
    ties: bool
    closest: bool
    plain_distance: bool
    bearing: bool
    geometry: GeometryKind
    how: How
    eps: float
    max_distance: Length
    within: Length
    allow: Ids
    exclude: Ids
    where: str
    keep: list[str]
    carry: list[str]
    progress: bool


class Exporting(TypedDict, total=False):
    where: str
    memory: Size


class Tracing(Exporting, total=False):
    clip: Clip
    layer: str
    tolerance: float
    keep: list[str]


class Deleting(Exporting, total=False):
    missing_ok: bool


class Drawing(TypedDict, total=False):
    box: tuple[list[float], list[float]]
    clip: Clip
    layer: str
    where: str
    cells: bool
    label: str
    title: str
    size: int
    eps: float
    workers: int
