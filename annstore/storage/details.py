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
    leaves_before_eps: int = 0


def leaves_before_eps(dim: int) -> int:
    """For a new tree. In the plane an exact search seldom opens more; above it, eps saves work at once."""
    return 32 if dim <= 2 else 0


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
    exact_leaves: int = 0
    shared_leaves: int = 0


@dataclass(frozen=True)
class GroupDetails:
    tree_records: int
    root: int
    groups: int
    directory_records: int


@dataclass(frozen=True)
class KeyDetails:
    root: int
    records: int


@dataclass(frozen=True)
class PieceDetails:
    root: int
    records: int
    rows: int
    has_lines: bool


@dataclass(frozen=True)
class Details:
    tree: TreeDetails
    diagram: DiagramDetails | None
    id_ranges: int
    bounds: tuple[Point, Point]
    tau: float | None
    notes: tuple[str, ...]
    groups: GroupDetails | None = None
    keys: KeyDetails | None = None
    kept_bytes: int = 0
    pieces: PieceDetails | None = None
