"""What an index's file says of its distance. docs/format.md defines each field."""

from typing import NotRequired, TypedDict


class Fingerprint(TypedDict):
    """What a user's functions gave at some points, by which they are known again."""

    arguments: list[list[list[float]]]
    values: list[float]
    gradients: list[list[float]]


class ShapeRules(TypedDict):
    """How an index reads its shapes."""

    kind: str  # "geometries" or "mesh"
    edges: str
    outlines: bool


class Description(TypedDict):
    name: str
    matrix: NotRequired[dict[str, list[list[float]]]]
    latitude_first: NotRequired[bool]
    unit: NotRequired[str]
    period: NotRequired[list[float] | None]
    shapes: NotRequired[ShapeRules]
    # Only a distance that is made of Python functions has these.
    kind: NotRequired[str]
    reverse: NotRequired[bool]
    fingerprint: NotRequired[Fingerprint]
