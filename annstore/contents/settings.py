"""What an index was built with, as its manifest records it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from annstore.construct.diagram_plan import DiagramRequest
from annstore.distances.description import Description
from annstore.errors import CorruptIndexError, InputError


@contextmanager
def trusting_manifest() -> Iterator[None]:
    """Code inside reads the manifest's settings as if they were well formed."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, OverflowError, AttributeError) as error:
        raise CorruptIndexError(f"the manifest is damaged: {type(error).__name__}: {error}") from error


@dataclass(frozen=True)
class Settings:
    distance: Description
    widths: Mapping[str, int]
    axis_units: Sequence[float] | None
    diagram: DiagramRequest
    # The JSON of a Layout. It is parsed only by a call that needs the columns.
    layout: Mapping[str, object]

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> Settings:
        diagram = DiagramRequest(float(fields["eps"]), fields["diagram"], fields["convexify"])
        if not 0 <= diagram.eps <= 1:
            raise ValueError(f"its eps is {diagram.eps}")
        return cls(
            fields["distance"], fields["widths"], fields.get("axis_units"), diagram, fields.get("layout", {})
        )

    def to_json(self) -> dict[str, object]:
        return {
            "distance": self.distance,
            "widths": self.widths,
            "layout": self.layout,
            "axis_units": self.axis_units,
            "eps": self.diagram.eps,
            "diagram": self.diagram.mode,
            "convexify": self.diagram.convexify,
        }

    def has_same_space_as(self, other: Settings) -> bool:
        return (self.distance, self.widths, self.axis_units) == (
            other.distance,
            other.widths,
            other.axis_units,
        )
