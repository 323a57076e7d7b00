"""Parts of a source, which can be read apart from one another, a batch at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from annstore.tables.assembly import Assembly, Target
from annstore.tables.batch import Batch, Origin
from annstore.tables.plan.layouts import TablePlan
from annstore.tables.readers.base import Chunk, Fragment, Input, row_bytes

if TYPE_CHECKING:
    import pyarrow as pa


class Span(NamedTuple):
    """A fragment of a table, and what to read from it."""

    table: Input
    plan: TablePlan
    fragment: Fragment


@dataclass(frozen=True)
class Part:
    """Consecutive rows of a source. A portable part can be pickled, and read again, anywhere."""

    target: Target
    spans: Sequence[Span]
    first_row: int = 0

    @property
    def portable(self) -> bool:
        return not self.target.arrays and all(span.table.portable for span in self.spans)

    @property
    def rows(self) -> int | None:
        counts = [span.fragment.rows for span in self.spans]
        return None if None in counts else sum(filter(None, counts))

    @property
    def lazy(self) -> object:
        """If it is one partition of a Dask frame: the delayed partition, which `batches` would compute."""
        return self.spans[0].fragment.key if len(self.spans) == 1 and self.spans[0].table.is_lazy else None

    def bind(self, frame: object) -> Part:
        """This part with its partition computed. `bind(None)` pickles small, to be bound on a worker."""
        (span,) = self.spans
        return replace(self, spans=[span._replace(fragment=replace(span.fragment, key=frame))])

    def batches(self, batch_bytes: int) -> Iterator[Batch]:
        target, array_row = self.target, self.first_row
        called = {role: role for role in target.arrays}
        if "coords" in called:
            called["coords"] = "queries" if target.are_queries else "sites"
        beside = sum(8 * math.prod(getattr(array, "shape", ())[1:]) for array in target.arrays.values())
        for table, plan, fragment in self.spans:
            columns, row = [pick.column for pick in plan.picks], fragment.first_row
            behind: dict[str, list[str]] = {}
            for column in columns:
                behind.setdefault(column.role, []).extend([column.name] * column.width)
            # The arrays beside the table take their share of each batch.
            share = int(batch_bytes * row_bytes(columns) / (row_bytes(columns) + beside))
            for whole in table.read(columns, fragment, share):
                for chunk in _within(whole, row_bytes(columns), share):
                    origin = Origin(table.label, row, chunk.lines, behind, called, array_row)
                    target.check_lengths(array_row + chunk.count, are_all=False)
                    yield Assembly(target, plan, chunk, origin).batch()
                    row, array_row = row + chunk.count, array_row + chunk.count
        if self.rows is None:
            target.check_lengths(array_row)


def _within(chunk: Chunk, numbers_bytes: int, budget: int) -> Iterator[Chunk]:
    """A chunk cut by the true sizes of its rows, and with its Arrow columns in their plain types."""
    if all(isinstance(values, np.ndarray) for values in chunk.columns):
        step = max(1, budget // numbers_bytes)
        yield from (chunk.cut(slice(start, start + step)) for start in range(0, chunk.count, step))
        return
    from annstore.tables.columns.arrow_types import plain, types
    from annstore.tables.columns.sizes import row_sizes, runs_within

    arrow: dict[int, pa.Array] = {
        at: values for at, values in enumerate(chunk.columns) if not isinstance(values, np.ndarray)
    }
    # A dictionary is decoded only once it is cut, since it may grow without bound.
    encoded = {at for at, values in arrow.items() if types.is_dictionary(values.type)}
    for at in arrow.keys() - encoded:
        chunk.columns[at] = plain(arrow[at])
    sizes = numbers_bytes + row_sizes([chunk.columns[at] for at in arrow], chunk.count)
    for rows in runs_within(sizes, budget):
        cut = chunk if rows == slice(0, chunk.count) else chunk.cut(rows)
        for at in encoded:
            cut.columns[at] = plain(cut.columns[at])
        yield cut
