"""Describes an index from its manifest alone."""

from collections.abc import Sequence
from typing import TypedDict

from annstore.contents.state import State, live_sites
from annstore.storage.details import DiagramDetails, TreeDetails
from annstore.storage.manifest import FORMAT, Segment
from annstore.tables.columns import systems
from annstore.tables.columns.layout import ColumnNames


class Facts(TypedDict):
    """What `Index.info` returns. docs/api.md defines each key."""

    sites: int
    dim: int
    distance: str
    unit: str | None
    period: list[float] | None
    eps: float
    format: int
    bytes: int
    tree: dict[str, int]
    diagram: dict[str, float] | None
    tau: float | None
    notes: list[str]
    segments: int
    deleted: int
    bounds: list[list[float]] | None
    columns: ColumnNames
    latitude_first: bool
    crs: str | None
    shapes: dict[str, object] | None


def describe(state: State, file_bytes: int) -> Facts:
    segments = sorted(state.manifest.segments, key=lambda segment: -segment.sites)
    details = [segment.details for segment in segments]
    diagrams = [each.diagram for each in details if each.diagram]
    diagram = _totals(
        diagrams, "leaves", "search_leaves", "planes", "witnesses", "convexified", "shared_leaves"
    )
    # What lies beyond a diagram's box is one more cell that the site tree answers.
    uncharted = sum(not each.covers_domain for each in diagrams)
    diagram["leaves"] += uncharted
    diagram["search_leaves"] += uncharted
    exact_share = sum(each.exact_leaves for each in diagrams) / max(diagram["leaves"], 1)
    notes = details[0].notes if details else ()
    wants_diagram = state.settings.diagram.mode is not False and any(each.format > 1 for each in segments[:1])
    if wants_diagram and not diagrams and not notes:
        notes = ("small segments have no diagram, so the site tree answers every query; compact builds one",)
    return {
        "sites": state.sites,
        "dim": state.space.dim,
        "distance": state.space.name,
        "unit": state.unit and state.unit.name,
        "period": state.space.period and list(state.space.period),
        "eps": state.eps,
        "format": min((segment.format for segment in segments), default=FORMAT),
        "bytes": file_bytes,
        "tree": _totals([each.tree for each in details], "leaves", "shrinks"),
        "diagram": {**diagram, "exact_share": exact_share} if diagrams else None,
        "tau": next((each.tau for each in details if each.tau is not None), None),
        "notes": [*notes, *_notes_on_format(segments), *notes_on_axes(state)],
        "segments": len(segments),
        "deleted": sum(segment.sites for segment in segments) - state.sites,
        "bounds": [list(corner) for corner in state.bounds] or None,
        "columns": state.layout.columns,
        "latitude_first": state.space.diagram_axes[0] == 1,
        "crs": state.axes.system and systems.facts(state.axes.system).name,
        "shapes": state.space.shapes and {**state.space.shapes, "pieces": state.pieces},
    }


def notes_on_axes(state: State) -> list[str]:
    """Format 1 took the first coordinate for the longitude, whatever it was called."""
    if not state.space.traits.is_on_sphere or state.space.diagram_axes[0] or not state.axes.is_latitude_first:
        return []
    return [
        f"it was built with {state.axes.names[0]!r} read as the longitude, so its kilometres are wrong if "
        "that is the latitude; export it and build it again"
    ]


def _notes_on_format(segments: Sequence[Segment]) -> list[str]:
    old = sum(live_sites(segment) for segment in segments if segment.format == 1)
    note = f"{old:,} sites are in format 1, which answers through the site tree alone; compact rewrites them"
    return [note] if old else []


def _totals(trees: Sequence[TreeDetails | DiagramDetails], *counts: str) -> dict[str, int]:
    totals = {count: sum(getattr(tree, count) for tree in trees) for count in counts}
    return totals | {"depth": max((tree.depth for tree in trees), default=0)}
