"""What a manifest says of one segment's trees. docs/format.md defines each field."""

from dataclasses import dataclass

Point = tuple[float, ...]


@dataclass(frozen=True)
class TreeDetails:
    root: int
    leaves: int
    depth: int
    shrinks: int
    records: int


@dataclass(frozen=True)
class DiagramDetails:
    eps: float
    low: Point
    high: Point
    centre: Point
    radius: float
    covers_domain: bool
    roots: tuple[int, ...]
    records: int
    leaves: int
    search_leaves: int
    planes: int
    witnesses: int
    convexified: int
    depth: int


@dataclass(frozen=True)
class Details:
    tree: TreeDetails
    diagram: DiagramDetails | None
    id_ranges: int
    bounds: tuple[Point, Point]
    tau: float | None
    notes: tuple[str, ...]
