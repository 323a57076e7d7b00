"""Any table or array of sites or queries: opened, then planned, then read in batches."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from annstore.errors import InputError
from annstore.notes import Warn, inform, warn
from annstore.tables.assembly import Target
from annstore.tables.batch import Batch
from annstore.tables.columns import arrays, quantities
from annstore.tables.options import FileOptions
from annstore.tables.parts import Part, Span
from annstore.tables.plan.bare_points import resolve_or_recall
from annstore.tables.plan.headers import Header
from annstore.tables.plan.request import Purpose, Request, row_labels_of
from annstore.tables.plan.resolve import Plan
from annstore.tables.plan.shapes import has_flat_degrees, with_options
from annstore.tables.plan.summary import summary
from annstore.tables.readers.base import Hints, Input
from annstore.tables.readers.detect import open_inputs
from annstore.tables.readers.ndarray import ArrayInput

if TYPE_CHECKING:
    import pandas as pd

_TEXT_ROW_BYTES = 64  # as a rule
_WHOLE = 1 << 62


@dataclass(frozen=True)
class Source:
    """Tables with the plan by which they are read."""

    tables: Sequence[Input]
    plan: Plan
    target: Target

    @property
    def rows(self) -> int | None:
        counts = [table.rows for table in self.tables]
        return None if None in counts else sum(filter(None, counts))

    def batches(self, batch_bytes: int) -> Iterator[Batch]:
        return (batch for part in self.parts(_WHOLE) for batch in part.batches(batch_bytes))

    def parts(self, part_bytes: int) -> list[Part]:
        """Consecutive parts of about that size, or larger where a table cannot be cut."""
        target, spans = self.target, []
        for table, plan in zip(self.tables, self.plan.tables, strict=True):
            columns = [pick.column for pick in plan.picks]
            columns = columns or [column for column in target.layout.entries if column.role in target.arrays]
            for number, fragment in enumerate(table.fragments(columns, part_bytes)):
                spans.append(Span(table.partition(number), plan, fragment))
        if target.arrays and self.rows is None:
            return [Part(target, spans)]  # Only reading tells where each fragment starts in the arrays.
        groups: list[list[Span]] = []
        room = 0
        for span in spans:
            size = part_bytes if span.fragment.size is None else span.fragment.size
            if not groups or size > room:
                groups.append([])
                room = part_bytes
            groups[-1].append(span)
            room -= size
        parts, first_row = [], 0
        for group in groups:
            parts.append(Part(target, group, first_row))
            first_row += parts[-1].rows or 0
        return parts


@dataclass(frozen=True)
class Opened:
    """A source whose columns have no roles yet. A stream can be opened only once."""

    given: object
    tables: Sequence[Input]  # none for an array
    files: FileOptions

    @classmethod
    def of(cls, given: object, hints: Hints) -> Opened:
        tables = open_inputs(given, hints) or []
        return cls(given, [table for table in tables if table.rows != 0] or tables[:1], hints.files)

    def has_columns(self, names: Sequence[str]) -> bool:
        return any(all(map(header.find, header.split(names))) for header in map(Header, self.tables[:1]))

    def estimate_rows(self) -> int:
        """A stream counts for nothing."""
        if not self.tables:
            return operator.length_hint(self.given)
        files = (table.label for table in self.tables if table.rows is None and os.path.isfile(table.label))
        return (
            sum(table.rows or 0 for table in self.tables)
            + sum(map(os.path.getsize, files)) // _TEXT_ROW_BYTES
        )

    def planned(
        self,
        request: Request,
        purpose: Purpose,
        allows_blanks: bool = False,
        warn: Warn = warn,
        inform: Warn = inform,
    ) -> Source:
        """Decides how to read it, and says so."""
        called = "queries" if purpose.are_queries else "sites"
        _warn_of_other_labels({called: row_labels_of(self.given), **request.row_labels})
        if request.may_be_a_key and self.estimate_rows() == 1 and not self.has_columns(request.names["ids"]):
            request = request.with_the_name_as_a_key()
        if self.tables or self.files.shapes:
            purpose = with_options(purpose, self.files)
        tables, request = (self.tables, request) if self.tables else self._as_points(request, purpose, called)
        plan = resolve_or_recall(tables, request, purpose)
        if self.tables:
            inform(summary(tables, plan, purpose.are_queries))
        for warning in plan.warnings:
            warn(warning)
        is_flat = plan.has_shapes and has_flat_degrees(plan.layout, plan.axes, plan.edges)
        target = Target(plan.layout, request.arrays, purpose.are_queries, allows_blanks, is_flat)
        source = Source(tables, plan, target)
        if source.rows is not None:
            source.target.check_lengths(source.rows)
        return source

    def _as_points(self, request: Request, purpose: Purpose, called: str) -> tuple[list[Input], Request]:
        """Points given as an array are one more array argument, beside a table of which no column is read."""
        for role, names in request.names.items():
            argument = "carry" if purpose.are_queries and role == "keep" else role
            raise InputError(
                f"{argument} names the column {names[0]!r}, but the {called} are an array, not a table"
            )
        points = arrays.as_array(self.given, called)
        if points.shape == (0,) and purpose.axes:
            points = points.reshape(0, purpose.axes.dim)
        units = {"coords": quantities.unit_of(self.given), **request.units}
        return [ArrayInput(points, called)], replace(
            request, arrays={"coords": points, **request.arrays}, units=units
        )


def hints_for(request: Request, files: FileOptions, purpose: Purpose) -> Hints:
    """A header, or a sheet, is found by the names in `coords`, or else by those of the index."""
    wanted = request.names.get("coords") or (purpose.layout.names("coords") if purpose.layout else ())
    counts_blank_rows = purpose.are_queries or purpose.is_join
    return Hints(files, wanted, counts_blank_rows, request.wildcard is not None, purpose.are_queries)


def open_source(
    given: object, request: Request, files: FileOptions, purpose: Purpose, allows_blanks: bool = False
) -> Source:
    opened = Opened.of(given, hints_for(request, files, purpose))
    refuse_unused_types(files, opened)
    return opened.planned(request, purpose, allows_blanks)


def refuse_unused_types(files: FileOptions, *sources: Opened) -> None:
    """Each column that `types` names must be in some CSV file or sheet."""
    headers = [Header(table) for source in sources for table in source.tables if table.is_text]
    for name in files.csv.named_types:
        if not headers:
            raise InputError("--types is for CSV files and sheets, but these tables have types of their own")
        if not any(header.find(name) for header in headers):
            raise headers[0].refusal(f"--types names a column that is absent: {headers[0].why_missing(name)}")


def _warn_of_other_labels(row_labels: Mapping[str, pd.Index | None]) -> None:
    """pandas would match these by their labels, but they are matched by position."""
    labelled = [(name, labels) for name, labels in row_labels.items() if labels is not None]
    for name, labels in labelled[1:]:
        first, wanted = labelled[0]
        if len(labels) == len(wanted) and not labels.equals(wanted):
            warn(
                f"the index of {name} differs from that of {first}, but their rows are matched by position; "
                "reindex it"
            )
