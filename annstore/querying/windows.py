"""Streams a table of queries through a search, in bounded memory.

Queries are answered a window at a time. The larger the window, the more of them share each leaf and
each block of kept columns that is read.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.construct.intake import Reading, report_skipped, usable_rows
from annstore.contents.columns import ColumnReader, columns_to_return
from annstore.contents.ids import numbers_of_spelt_keys
from annstore.contents.rows import SiteReader
from annstore.distances import shapes
from annstore.distances.paths import Paths
from annstore.distances.results import Matches, Queries
from annstore.notes import warn
from annstore.options.calls import QueryOptions
from annstore.progress import progress_bar
from annstore.querying.answers import Found, answer
from annstore.querying.contacts import ExtraColumns
from annstore.querying.geometries import ResultGeometry, without_geometries
from annstore.querying.limits import limits_of
from annstore.querying.queries import (
    NO_KNOWN_LABEL,
    are_all_unknown,
    begin_search,
    refuse_groups_unless_built_with,
    with_limits,
)
from annstore.storage.ids import are_first
from annstore.tables.batch import Batch
from annstore.tables.columns.sizes import row_sizes, runs_within
from annstore.tables.output import results, wkb
from annstore.tables.sources import Source
from annstore.tables.stored import kept

if TYPE_CHECKING:
    import pyarrow as pa

_BATCH_BYTES = 1 << 22
_OUTPUT_ROWS = 1 << 18
_LEAST_OUTPUT_BYTES, _OUTPUT_BYTES = 1 << 18, 1 << 25
# A query takes this much besides two copies of its point, and this much more with a group or a skipped id.
_QUERY_BYTES, _LIMIT_BYTES = 40, 112
# A result takes this much on its way, and this many copies of its kept columns.
_RESULT_BYTES = 112
_KEPT_COPIES = 3
# Well within what one Arrow array of strings can hold.
_MAX_KEPT_BYTES = 1 << 29


class _Member(NamedTuple):
    """What a window must remember of one batch of the source."""

    first_row: int
    carried: pa.Table | None
    sizes: Ints | None  # the bytes of each of its rows
    names: Ints | pa.Array | None  # what `query` calls each row, if not its number
    paths: Paths | None  # if the queries are shapes
    geometries: pa.Array | None  # of the queries, if the results have those


class _Intake(NamedTuple):
    """The usable queries of some batches."""

    points: Floats
    skip: Ints | None
    groups: Ints | None
    rows: Ints
    blank_rows: Ints


class _Rows(NamedTuple):
    """Results by the source's row. `places` has the row of the table `kept` for each."""

    found: Found
    kept: pa.Table | None = None
    sizes: Ints | None = None  # the bytes of each of its rows
    places: Ints | None = None
    is_found: np.ndarray | None = None  # None if all are


@dataclass
class TableQuery:
    reader: SiteReader
    source: Source
    options: QueryOptions
    # `query` then gives the id that each query skips.
    are_sites: bool = False
    # Column names that come out the same clash.
    spelling: Callable[[str], str] = str
    # It is told how many queries had a match, and how many there were.
    at_the_end: Callable[[int, int], object] = field(default=lambda matched, rows: None)

    def __post_init__(self) -> None:
        options, has_groups = self.options, self.source.plan.has_groups
        limits_of(self.reader.state, options.question)  # A wrong unit is refused at once.
        if has_groups:
            refuse_groups_unless_built_with(self.reader.state)
        self.question, self.memory = options.question, options.resources.memory
        self.search = begin_search(self.reader, options.selection, options.resources.workers, has_groups)
        self._reading, self._matched = Reading(), 0
        self._failure: Exception | None = None
        self._were_unknown: set[bool] = set()  # all the labels of a window
        state = self.reader.state
        if self.source.plan.has_shapes:
            self.search.searcher = state.searcher_for_shapes(self.search.searcher)
        self._edges = self.source.plan.edges or "planar"
        self._choose_columns()

    def _choose_columns(self) -> None:
        state, plan, kind = self.reader.state, self.source.plan, self.question.extras.geometry
        self._extras = ExtraColumns(state, self.question.extras)
        self._own = self.question.columns + self._extras.names
        columns = [] if self.question.count else columns_to_return(state.layout, self.options.keep)
        self._carried = plan.layout.of("keep")
        keyed = ["id", "query"] if self.are_sites else ["id"]
        typed = dict.fromkeys(keyed if state.layout.key else [], state.id_column)
        self._reads_keys = bool(typed) and not self.question.count
        self._geometry = ResultGeometry(state, plan, kind) if kind else None
        if self._geometry:
            typed[wkb.NAME] = self._geometry.column
            columns = without_geometries(columns, state.layout.of("coords"))
            coordinates = [column for table in plan.tables for column in table.columns("coords")]
            self._carried = without_geometries(self._carried, coordinates)
        # A site's geometry, and then its key, are read after the columns that are returned as they are.
        stored = [
            *columns,
            *(self._geometry.stored if self._geometry else []),
            *[state.id_column] * self._reads_keys,
        ]
        self._kept = ColumnReader(self.reader, stored) if stored else None
        own = self._own + [wkb.NAME] * bool(kind)
        spelling = str.casefold if kind else self.spelling  # A GIS file's names ignore case.
        self._table = results.ResultTable(
            own, columns, self._carried, self.question.is_left, spelling, typed, state.unit
        )

    def stream(self) -> pa.RecordBatchReader:
        reader = results.stream(self._table.schema, self._batches(), self.reader.snapshot.close)
        if self._geometry:
            return reader
        located = self.options.with_geometry("query")
        return results.offer_geometry(reader, lambda: replace(self, options=located).stream())

    def _batches(self) -> Generator[pa.RecordBatch, None, None]:
        host, reading = self.search.host, self._reading
        with (
            self.reader.snapshot,
            progress_bar(
                self.options.resources.progress, "querying", self.source.rows, "rows"
            ) as host.advance,
        ):
            batches = self.source.batches(min(_BATCH_BYTES, self.memory // 16 + 1))
            while window := self._next_window(batches):
                yield from self._answer(*window)
                del window  # before the next is read
                host.poll(max(0, reading.rows - host.reported))
        report_skipped([reading])
        if reading.blanks and self.source.target.allows_blanks:
            fate = "keep their rows, with no site" if self.question.is_left else "are left out"
            warn(
                f"queries whose coordinates are blank {fate}: {reading.blanks:,}; "
                "fill them in to have them matched"
            )
        if self._were_unknown == {True}:
            self.reader.state.warn(NO_KNOWN_LABEL)
        self.at_the_end(self._matched, reading.rows)

    def _next_window(self, batches: Iterator[Batch]) -> tuple[_Intake, list[_Member]] | None:
        """Queries get half of the memory."""
        if self._failure:
            raise self._failure
        parts, members, size, count = [], [], 0, 0
        try:
            for batch in batches:
                part, member = self._take_in(batch)
                parts.append(part)
                members.append(member)
                count += batch.count
                is_limited = batch.skip is not None or batch.groups is not None
                size += 2 * part.points.nbytes + (_QUERY_BYTES + _LIMIT_BYTES * is_limited) * batch.count
                size += sum(each.nbytes for each in (batch.kept, member.geometries) if each is not None)
                size += 2 * sum(array.nbytes for array in batch.paths or ())
                if 2 * size >= self.memory or count >= min(self._enough(), self._room()):
                    break
        except Exception as failure:
            if not members:
                raise
            self._failure = failure  # the batches before it are answered first
        if not members:
            return None
        columns = zip(*parts, strict=True)
        return _Intake._make(None if each[0] is None else np.concatenate(each) for each in columns), members

    def _take_in(self, batch: Batch) -> tuple[_Intake, _Member]:
        """It copies, since a source may fill the same memory with its next batch."""
        points, faults = self.reader.state.query_rows(np.array(batch.numbers["coords"], order="C"))
        paths = batch.paths
        if paths:
            faults |= shapes.faults_of(self.reader.state.space, paths, self._edges)
        elif self.source.plan.has_shapes:  # This is a table of points, among several.
            paths = Paths.of_points(points)
        usable = usable_rows(batch, faults, self.options.table.skip_bad_rows, self._reading)
        first, rows = self._reading.rows, np.arange(batch.count)
        self._reading.rows += batch.count
        skip = batch.skip
        if self.reader.state.layout.key and skip is not None:
            skip = numbers_of_spelt_keys(
                self.reader, skip.to_pylist() if hasattr(skip, "to_pylist") else [None] * len(skip)
            )
        columns = [points, skip, batch.groups, first + rows]
        if usable is not None:
            columns = [None if column is None else column[usable] for column in columns]
        carried = geometries = None
        if batch.kept is not None and self._carried:
            carried = kept.copy(batch.kept.select([column.name for column in self._carried]), rows)
        if self._geometry and self._geometry.kind == "query":
            geometries = self._geometry.of_batch(batch, points)
        blank_rows = first + np.array(batch.blanks, np.int64)
        repeated = [] if carried is None else list(carried.columns)
        if geometries is not None:
            repeated.append(geometries)
        sizes = row_sizes(repeated, batch.count) if repeated else None
        member = _Member(first, carried, sizes, batch.skip if self.are_sites else None, paths, geometries)
        return _Intake._make([*columns, blank_rows]), member

    def _enough(self) -> int:
        """More queries in a window would gain little. Leaves may stay in the cache; kept columns do not."""
        return max(
            2 * self.search.sites if self._kept else self.search.sites // 2, self.reader.state.pieces // 2
        )

    def _room(self) -> int:
        """How many results may be under way. They get the other half of the memory."""
        affordable = self.memory // 2 // (_RESULT_BYTES + _KEPT_COPIES * self._kept_bytes())
        useful = max(_OUTPUT_ROWS, 2 * self.search.sites)
        return max(1, min(affordable, useful, _MAX_KEPT_BYTES // (self._kept_bytes() + 1)))

    def _kept_bytes(self) -> int:
        return self._kept.bytes_per_site if self._kept else 0

    def _answer(self, intake: _Intake, members: list[_Member]) -> Iterator[pa.RecordBatch]:
        queries = with_limits(self.reader, intake.points, intake.skip, intake.groups)
        if self.source.plan.has_shapes:
            queries = replace(queries, shapes=(self._shapes_of(members), intake.rows - members[0].first_row))
        if len(queries):
            self._were_unknown.add(are_all_unknown(queries))
        parts = self._with_kept(queries, intake.rows)
        if self.question.is_left:
            every_row = np.sort(np.concatenate([intake.rows, intake.blank_rows]), kind="stable")
            parts = _with_unmatched(parts, every_row, self._own[1:])
        starts = [*(member.first_row for member in members), self._reading.rows]
        for rows in parts:
            edges = pairwise(np.searchsorted(rows.found.queries, starts).tolist())
            for member, (first, end) in zip(members, edges, strict=True):
                for start in range(first, end, _OUTPUT_ROWS):
                    for part in self._cuts(rows, slice(start, min(start + _OUTPUT_ROWS, end)), member):
                        yield self._batch(rows, part, member)
            del rows  # before the next are found

    def _shapes_of(self, members: list[_Member]) -> engine.Shapes:
        space, paths = (
            self.reader.state.space,
            Paths.joined([member.paths for member in members if member.paths]),
        )
        if self.are_sites:
            return shapes.as_the_index_reads(space, paths)
        return shapes.for_engine(space, paths, self._edges)

    def _batch(self, rows: _Rows, part: slice, member: _Member) -> pa.RecordBatch:
        """It copies, since a view would keep the whole window alive."""
        found, is_found = rows.found.take(part), None if rows.is_found is None else rows.is_found[part]
        in_piece = found.queries - member.first_row
        own: dict[str, np.ndarray | pa.Array] = {"query": found.queries.copy()}
        own |= {name: found.columns[name].copy() for name in self._own[1:]}
        if member.names is not None:
            own["query"] = member.names.take(in_piece)
        stored = None if rows.places is None else kept.take(rows.kept, rows.places[part], is_found)
        if self._reads_keys:
            own["id"] = None if stored is None else stored.column(stored.num_columns - 1)
        if member.geometries is not None:
            own[wkb.NAME] = member.geometries.take(in_piece)
        elif self._geometry:
            hidden = {name: found.columns[name] for name in self._extras.hidden if name in found.columns}
            own[wkb.NAME] = self._geometry.of_results(hidden, stored, is_found)
        carried = None if member.carried is None else _rows_of(member.carried, in_piece)
        return self._table.batch(list(own.values()), is_found, stored, carried)

    def _with_kept(self, queries: Queries, rows: Ints) -> Iterator[_Rows]:
        max_bytes = min(self.memory // 2 // _KEPT_COPIES, _MAX_KEPT_BYTES)
        for found in answer(self.reader.state, self.question, self.search, queries, self._room()):
            self._matched += int(np.count_nonzero(found.columns.get("count", are_first(found.queries))))
            if self._extras.names or self._extras.hidden:
                matches = Matches(found.queries, found.columns["id"], found.columns["distance"])
                found.columns.update(self._extras.of(self.reader, self.search, queries, matches))
            found = found._replace(queries=rows[found.queries])
            if self._kept is None:
                yield _Rows(found)
            else:
                for part, table, places in self._kept.gather_in_parts(found.columns["id"], max_bytes):
                    yield _Rows(found.take(part), table, row_sizes(table.columns, len(table)), places)
            del found  # before the next are found

    def _cuts(self, rows: _Rows, part: slice, member: _Member) -> list[slice]:
        """A row's columns are repeated for each of its results, so batches go by their true sizes."""
        sizes = np.zeros(part.stop - part.start, np.int64)
        if rows.sizes is not None and rows.places is not None:
            sizes += rows.sizes[rows.places[part]]
        if member.sizes is not None:
            sizes += member.sizes[rows.found.queries[part] - member.first_row]
        budget = min(_OUTPUT_BYTES, max(self.memory // 8, _LEAST_OUTPUT_BYTES))
        runs = [slice(0, len(sizes))] if sizes.sum() <= budget else runs_within(sizes, budget)
        return [slice(part.start + run.start, part.start + run.stop) for run in runs]


def _rows_of(table: pa.Table, sorted_rows: Ints) -> pa.Table:
    first, count = int(sorted_rows[0]), len(sorted_rows)
    is_a_run = sorted_rows[-1] == first + count - 1 and are_first(sorted_rows).all()
    return table.slice(first, count) if is_a_run else kept.take(table, sorted_rows)


def _with_unmatched(parts: Iterator[_Rows], every_row: Ints, columns: list[str]) -> Iterator[_Rows]:
    """The same results, and in their places one for each of those rows that has none."""
    for rows in parts:
        found = rows.found
        if not len(found.queries):
            continue
        passed, every_row = np.split(every_row, [np.searchsorted(every_row, found.queries[-1], "right")])
        matched = len(passed) and np.count_nonzero(are_first(found.queries) & (found.queries >= passed[0]))
        if matched < len(passed):
            at = np.searchsorted(found.queries, passed)
            is_unmatched = found.queries[at] != passed
            at = at[is_unmatched]
            padded = {name: np.insert(values, at, 0) for name, values in found.columns.items()}
            rows = _Rows(
                Found(np.insert(found.queries, at, passed[is_unmatched]), padded),
                rows.kept,
                rows.sizes,
                None if rows.places is None else np.insert(rows.places, at, 0),
                np.insert(np.ones(len(found.queries), bool), at, False),
            )
        yield rows
        del rows, found  # before the next are found
    blank = {
        name: np.zeros(len(every_row), np.int64 if name in results.INTEGERS else np.float64)
        for name in columns
    }
    yield _Rows(Found(every_row, blank), is_found=np.zeros(len(every_row), bool))
