"""The pairs of sites that are within a radius of each other. Each site looks for those with higher ids."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

import numpy as np

from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.construct.intake import Sites, regrouped
from annstore.contents.ids import ids_of
from annstore.contents.rows import SiteReader
from annstore.contents.state import State
from annstore.distances.results import Pairs
from annstore.distances.shapes import as_the_index_reads
from annstore.distances.space import Space
from annstore.errors import InputError
from annstore.options.calls import Selection
from annstore.querying.limits import radii
from annstore.querying.queries import (
    begin_search,
    refuse_a_mesh,
    refuse_groups_unless_built_with,
    sorted_numbers,
    with_limits,
)
from annstore.storage.ids import among

# For putting the sites in order, and for those that ask together.
_SORTING_BYTES, _BATCH_BYTES = 1 << 28, 1 << 25


def pairs_within(reader: SiteReader, r: object, selection: Selection, groups: object, workers: int) -> Pairs:
    state = reader.state
    _refuse_unless_symmetric(state.space)
    refuse_a_mesh(state, "query_pairs")
    if np.ndim(r):  # type: ignore[arg-type]
        raise InputError("the radius r of query_pairs must be one number")
    if groups not in (None, True, False):
        raise InputError(f"groups must be True, for the index's own, or False; not {groups!r:.60}")
    if groups:
        refuse_groups_unless_built_with(state)
    (radius,) = radii(state, r, (1,))
    search = begin_search(reader, selection, workers, bool(groups))
    search.sorts = False
    parts = []
    with closing(_selected_sites(reader, selection, bool(groups))) as selected:
        for sites in regrouped(selected, _BATCH_BYTES, state.layout):
            points = state.query_rows(np.ascontiguousarray(sites.rows[:, : state.space.dim]))[0]
            queries = with_limits(reader, points, sites.ids, _groups_of(sites) if groups else None)
            queries = replace(queries, skips_lower_ids=True, shapes=_shapes_of(state, sites))
            found = search.within(queries, np.full(len(points), radius))
            first = sites.ids.take(found.queries, out=found.queries, mode="clip")
            parts.append(Pairs(first, found.ids, found.distances))
    none = Pairs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    pairs = parts[0] if len(parts) == 1 else Pairs(*map(np.concatenate, zip(none, *parts, strict=True)))
    return Pairs(ids_of(reader, pairs.first), ids_of(reader, pairs.second), pairs.distances)


def _refuse_unless_symmetric(space: Space) -> None:
    own = [role for role in space.widths if role != "coords"]
    if own or not space.traits.is_symmetric:
        cause = f"the sites have {' and '.join(own)}" if own else f"{space.name!r} is not known to be"
        raise InputError(
            f"query_pairs needs a distance that is the same in both directions, but {cause}; "
            "query_self(radius=...) gives each direction"
        )


def _selected_sites(
    reader: SiteReader, selection: Selection, has_groups: bool
) -> Generator[Sites, None, None]:
    """Both sites of a pair must pass the selection. The search sees to the second."""
    allowed = sorted_numbers(reader, selection.allowed, "allow")
    excluded = sorted_numbers(reader, selection.excluded, "exclude")
    condition = None
    if selection.where:
        from annstore.contents.matching import Condition

        condition = Condition(reader.state, selection.where.given)
    needs_kept = condition or has_groups or reader.state.space.shapes
    with closing(reader.live_sites(_SORTING_BYTES, None if needs_kept else [])) as live:
        for sites in live:
            passes = condition.mask(sites) if condition else np.ones(len(sites.ids), bool)
            if allowed is not None:
                passes = passes & among(allowed, sites.ids)
            if excluded is not None:
                passes = passes & ~among(excluded, sites.ids)
            yield sites if passes.all() else sites.take(np.flatnonzero(passes))


def _shapes_of(state: State, sites: Sites) -> tuple[engine.Shapes, Ints] | None:
    if not state.layout.shapes:
        return None
    from annstore.tables.columns.shapes import stored_paths

    return as_the_index_reads(state.space, stored_paths(sites.kept, state.layout.shapes)), np.arange(
        len(sites.ids)
    )


def _groups_of(sites: Sites) -> np.ndarray:
    from annstore.tables.stored import kept

    return kept.groups_of(sites.kept)
