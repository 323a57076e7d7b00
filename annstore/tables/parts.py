"""Parts of a source, which can be read apart from one another, a batch at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from annstore.tables.assembly import Assembly, Conversions, Target
from annstore.tables.columns.batch import Batch, Origin
from annstore.tables.readers.base import Piece, row_bytes
from annstore.tables.roles.plan import Plan


@dataclass(frozen=True)
class Stretch:
    """A piece of an input, and the columns to read from it."""

    plan: Plan
    piece: Piece


class Part:
    """Consecutive rows of a source. A portable part can be pickled, and read again, anywhere."""

    def __init__(self, target: Target, stretches: Sequence[Stretch], first_row: int = 0) -> None:
        self._target, self._stretches, self._first_row = target, stretches, first_row
        self.portable = not target.arrays and all(stretch.plan.source.portable for stretch in stretches)
        counts = [stretch.piece.rows for stretch in stretches]
        self.rows = None if None in counts else sum(filter(None, counts))

    def batches(self, batch_bytes: int) -> Iterator[Batch]:
        target, array_row = self._target, self._first_row
        called = {role: role for role in target.arrays}
        if "coords" in called:
            called["coords"] = "queries" if target.queries else "sites"
        beside = sum(8 * math.prod(getattr(array, "shape", ())[1:]) for array in target.arrays.values())
        for stretch in self._stretches:
            plan, source, row = stretch.plan, stretch.plan.source, stretch.piece.first_row
            columns, conversions = [pick.column for pick in plan.picks], Conversions(plan.conversions)
            behind: dict[str, list[str]] = {}
            for column in columns:
                behind.setdefault(column.role, []).extend([column.name] * column.width)
            # The arrays beside the input take their share of each batch.
            share = row_bytes(columns) / (row_bytes(columns) + beside)
            for chunk in source.read(columns, stretch.piece, int(batch_bytes * share)):
                origin = Origin(source.label, row, chunk.lines, behind, called, array_row)
                target.check_lengths(array_row + chunk.count, are_all=False)
                yield Assembly(target, chunk, origin, conversions).batch(plan.picks)
                row, array_row = row + chunk.count, array_row + chunk.count
        if self.rows is None:
            target.check_lengths(array_row)


class LazyPart(Part):
    """A partition of a Dask frame. `lazy` computes it, which `batches` does unless it is bound."""

    @property
    def lazy(self) -> Any:
        return self._stretches[0].piece.key

    def bind(self, frame: Any) -> Part:
        """This part with its partition computed. `bind(None)` pickles small, to be bound on a worker."""
        (stretch,) = self._stretches
        return LazyPart(self._target, [replace(stretch, piece=replace(stretch.piece, key=frame))])
