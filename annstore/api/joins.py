"""Streams a table of queries through a search, in bounded memory.

Queries are answered a window at a time. The larger the window, the more of them share each leaf and
each block of kept columns that is read.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from annstore.api.kept_columns import KeptColumns
from annstore.api.rows import SiteReader
from annstore.arrays import Floats, Ints
from annstore.construct.intake import Reading, usable_rows
from annstore.construct.segment import report_skipped
from annstore.distances.results import MISSING, Matches, ranks_of
from annstore.progress import progress_bar
from annstore.search.batches import Search
from annstore.tables.output import results
from annstore.tables.stored import kept

_BATCH_BYTES = 1 << 22
_OUTPUT_ROWS = 1 << 18
_OUTPUT_BYTES = 1 << 25
# A result takes this much on its way, and this many copies of its kept columns.
_RESULT_BYTES = 112
_KEPT_COPIES = 3
# Well within what one Arrow array of strings can hold.
_MAX_KEPT_BYTES = 1 << 29


class _Piece(NamedTuple):
    """What a window must remember of one batch of the source."""

    first_row: int
    queries: int  # its usable rows
    usable: Ints | None
    carried: Any


@dataclass
class Join:
    """The k nearest, or with a radius all within it."""

    reader: SiteReader
    search: Search
    source: Any
    k: int
    eps: float
    max_distance: float
    radius: float | None
    skip_bad_rows: bool
    progress: bool
    memory: int

    def __post_init__(self) -> None:
        self._reading = Reading()
        self._failure: Exception | None = None
        self._kept = KeptColumns(self.reader) if self.reader.state.layout.columns["keep"] else None
        self._schema = results.result_schema(self.reader.state.layout, self.source.layout)

    def stream(self) -> Any:
        return results.stream(self._schema, self._batches(), self.reader.snapshot.close)

    def _batches(self) -> Generator[Any, None, None]:
        host = self.search.host
        with (
            self.reader.snapshot,
            progress_bar(self.progress, "querying", self.source.rows, "rows") as host.advance,
        ):
            size = min(_BATCH_BYTES, self.memory // 16 + 1)
            batches = (batch for part in self.source.parts(1 << 62) for batch in part.batches(size))
            while window := self._next_window(batches):
                yield from self._answer(*window)
                del window  # before the next is read
                host.poll(self._reading.rows - host.reported)
        report_skipped([self._reading])

    def _next_window(self, batches: Iterator[Any]) -> tuple[Floats, list[_Piece]] | None:
        """Queries get half of the memory. More of them than half the sites would gain little."""
        if self._failure:
            raise self._failure
        parts, pieces, size, count = [], [], 0, 0
        try:
            for batch in batches:
                queries, piece = self._take_in(batch)
                parts.append(queries)
                pieces.append(piece)
                count += batch.count
                size += (
                    2 * queries.nbytes + 24 * batch.count + (0 if batch.kept is None else batch.kept.nbytes)
                )
                if 2 * size >= self.memory or 2 * count >= self.search.sites or count >= self._room():
                    break
        except Exception as failure:
            if not pieces:
                raise
            self._failure = failure  # the batches before it are answered first
        return (np.concatenate(parts), pieces) if pieces else None

    def _take_in(self, batch: Any) -> tuple[Floats, _Piece]:
        """It copies, since a source may fill the same memory with its next batch."""
        queries, faults = self.reader.state.query_rows(np.array(batch.numbers["coords"], order="C"))
        usable = usable_rows(batch, faults, self.skip_bad_rows, self._reading)
        queries = queries if usable is None else queries[usable]
        carried = None if batch.kept is None else kept.take(batch.kept, np.arange(batch.count))
        piece = _Piece(self._reading.rows, len(queries), usable, carried)
        self._reading.rows += batch.count
        return queries, piece

    def _room(self) -> int:
        """How many results may be under way. They get the other half of the memory."""
        affordable = self.memory // 2 // (_RESULT_BYTES + _KEPT_COPIES * self._kept_bytes())
        useful = max(_OUTPUT_ROWS, 2 * self.search.sites)
        return max(1, min(affordable, useful, _MAX_KEPT_BYTES // (self._kept_bytes() + 1)))

    def _kept_bytes(self) -> int:
        return self._kept.bytes_per_site if self._kept else 0

    def _answer(self, queries: Floats, pieces: list[_Piece]) -> Iterator[Any]:
        starts = np.cumsum([0, *(piece.queries for piece in pieces)])
        for matches, ranks, columns, places in self._with_kept(queries):
            edges = pairwise(np.searchsorted(matches.queries, starts).tolist())
            for piece, start, (first, end) in zip(pieces, starts, edges, strict=False):
                step = self._output_rows(piece)
                for part in (slice(at, min(at + step, end)) for at in range(first, end, step)):
                    rows = matches.queries[part] - start
                    rows = rows if piece.usable is None else piece.usable[rows]
                    yield results.result_batch(
                        self._schema,
                        rows + piece.first_row,
                        ranks[part].copy(),  # a view would keep the whole window alive
                        matches.ids[part].copy(),
                        matches.distances[part].copy(),
                        None if columns is None or places is None else kept.take(columns, places[part]),
                        None if piece.carried is None else kept.take(piece.carried, rows),
                    )
            del matches, ranks, columns, places  # before the next are found

    def _with_kept(self, queries: Floats) -> Iterator[tuple[Matches, Ints, Any, Ints | None]]:
        """Matches and their ranks; then a table of kept columns, and the row of it for each match."""
        max_bytes = min(self.memory // 2 // _KEPT_COPIES, _MAX_KEPT_BYTES)
        for matches, ranks in self._matches(queries):
            if self._kept is None:
                yield matches, ranks, None, None
            else:
                for part, table, rows in self._kept.gather_in_parts(matches.ids, max_bytes):
                    yield Matches._make(column[part] for column in matches), ranks[part], table, rows
            del matches, ranks  # before the next are found

    def _output_rows(self, piece: _Piece) -> int:
        """Wide rows are repeated for each result, so they get shorter batches."""
        carried = 0 if piece.carried is None else piece.carried.nbytes // max(len(piece.carried), 1)
        return max(1, min(_OUTPUT_ROWS, _OUTPUT_BYTES // (32 + carried + self._kept_bytes())))

    def _matches(self, queries: Floats) -> Iterator[tuple[Matches, Ints]]:
        if self.radius is not None:
            radii = np.full(len(queries), min(self.radius, self.max_distance))
            for matches in self.search.stream_within(queries, radii, self._room()):
                yield matches, ranks_of(matches.queries)
            return
        k = max(1, min(self.k, self.search.sites))
        rounds = -(-len(queries) * k // self._room())
        step = -(-len(queries) // rounds) if rounds else 1
        for start in range(0, len(queries), step):
            yield self._nearest(queries[start : start + step], k, start)

    def _nearest(self, queries: Floats, k: int, first: int) -> tuple[Matches, Ints]:
        distances, ids = self.search.nearest(queries, k, self.eps, self.max_distance)
        rows, ranks = np.arange(first, first + len(ids)), np.zeros(len(ids), np.int64)
        if k > 1:
            rows, ranks = rows.repeat(k), np.tile(np.arange(k), len(ids))
        is_found = ids.ravel() != MISSING
        found = slice(None) if is_found.all() else is_found
        return Matches(rows[found], ids.ravel()[found], distances.ravel()[found]), ranks[found]
