"""Streams a table of queries through a search, in bounded memory."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from annstore.api.rows import SiteReader
from annstore.arrays import Floats, Ints
from annstore.construct.intake import Reading, usable_rows
from annstore.construct.segment import report_skipped
from annstore.distances.results import MISSING, Matches, ranks_of
from annstore.progress import progress_bar
from annstore.search.batches import Search
from annstore.tables import results

_BATCH_BYTES = 1 << 22
_RESULTS_PER_BATCH = 1 << 18
_OUTPUT_BYTES = 1 << 25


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

    def stream(self) -> Any:
        schema = results.result_schema(self.reader.state.layout, self.source.layout)
        return results.stream(schema, self._batches(schema))

    def _batches(self, schema: Any) -> Generator[Any, None, None]:
        reading, has_kept = Reading(), bool(self.reader.state.layout.columns["keep"])
        host = self.search.host
        with (
            self.reader.snapshot,
            progress_bar(self.progress, "querying", self.source.rows, "rows") as host.advance,
        ):
            for batch in (
                batch for part in self.source.parts(1 << 62) for batch in part.batches(_BATCH_BYTES)
            ):
                queries, faults = self.search.space.query_rows(np.ascontiguousarray(batch.numbers["coords"]))
                usable = usable_rows(batch, faults, self.skip_bad_rows, reading)
                # Wide rows are repeated for each result, so they get shorter batches.
                carried_bytes = 0 if batch.kept is None else batch.kept.nbytes // max(batch.count, 1)
                step = max(1, _OUTPUT_BYTES // (32 + carried_bytes + self.reader.kept_bytes_per_site))
                for matches, ranks in self._matches(queries if usable is None else queries[usable]):
                    for start in range(0, len(ranks), step):
                        part = slice(start, start + step)
                        rows, ids = matches.queries[part], matches.ids[part]
                        rows = rows if usable is None else usable[rows]
                        kept = self.reader.kept(ids) if has_kept else None
                        carried = None if batch.kept is None else batch.kept.take(rows)
                        yield results.result_batch(
                            schema,
                            rows + reading.rows,
                            ranks[part],
                            ids,
                            matches.distances[part],
                            kept,
                            carried,
                        )
                reading.rows += batch.count
                host.poll(reading.rows - host.reported)
        report_skipped([reading])

    def _matches(self, queries: Floats) -> Iterator[tuple[Matches, Ints]]:
        if self.radius is not None:
            for matches in self.search.stream_within(
                queries, np.full(len(queries), min(self.radius, self.max_distance))
            ):
                yield matches, ranks_of(matches.queries)
            return
        k = max(1, min(self.k, self.search.sites))
        step = max(1, _RESULTS_PER_BATCH // k)
        for start in range(0, len(queries), step):
            distances, ids = self.search.nearest(
                queries[start : start + step], k, self.eps, self.max_distance
            )
            found = np.flatnonzero(ids != MISSING)
            rows, ranks = np.divmod(found, k)
            yield Matches(rows + start, ids.take(found), distances.take(found)), ranks
