"""Adds, updates and deletes, each as one revision."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from annstore import keys
from annstore.arrays import Ints
from annstore.construct.intake import Sites
from annstore.contents.ids import ids_of, live_numbers_of, numbers_of_keys
from annstore.contents.rows import SiteReader
from annstore.contents.state import State
from annstore.distances.results import MISSING
from annstore.errors import InputError
from annstore.notes import counted, ignore, inform, is_informing, warn
from annstore.options.calls import TableOptions, Where
from annstore.storage.ids import distinct
from annstore.tables.batch import Origin
from annstore.tables.columns.layout import Column
from annstore.tables.columns.names import listing
from annstore.tables.id_lists import ids_in
from annstore.tables.plan import roles
from annstore.tables.plan.headers import Header
from annstore.tables.plan.request import Request
from annstore.tables.plan.resolve import Plan
from annstore.tables.readers.base import Chunk, Input
from annstore.tables.readers.completed import CompletedInput
from annstore.tables.sources import Opened, Source, hints_for, open_source, refuse_unused_types
from annstore.writing import few_rows
from annstore.writing.revision import Revision

if TYPE_CHECKING:
    import pyarrow as pa


def open_sites(state: State, given: object, table: TableOptions) -> Source:
    """Sites for this index, which must have the roles that its own have."""
    source = open_source(given, table.columns, table.files, state.purpose(are_queries=False))
    plan, layout = source.plan, state.layout
    own = {*state.space.widths, *(column.role for column in layout.of("groups"))}
    given_roles = {*plan.widths, *(["groups"] if plan.has_groups else [])}
    if layout.key and not plan.has_ids:
        own.add("ids")
    for role in own ^ given_roles:
        if role not in own:
            raise InputError(f"the index's sites have no {role}, so new ones cannot have them either")
        raise InputError(
            f"the index's sites have {role}, so new ones need them too: give {role} (--{role}), or a "
            f"table with {listing([column.name for column in layout.of(role)])}"
        )
    _check_edges(state, plan)
    return source


def _check_edges(state: State, plan: Plan) -> None:
    """Shapes that declare no edges get the index's."""
    if state.space.shapes and plan.edges not in (None, own := state.space.shapes["edges"]):
        raise InputError(
            f"the index's shapes have {own} edges, but these have {plan.edges} ones; "
            f"convert them, or give edges={own!r} (--edges) to read them as that"
        )


def lacking_columns(plan: Plan) -> list[str]:
    """The kept columns that some of its rows would have null, as their table has none of that name."""
    for table in plan.tables:
        if lacking := plan.layout.lacking([pick.name for pick in table.picks if pick.column.role == "keep"]):
            return lacking
    return []


def add(revision: Revision, given: object, table: TableOptions, replacing: bool) -> int:
    if table.is_default and (added := few_rows.add(revision, given, replacing)):
        return _said_of_few(revision, added)
    source = open_sites(revision.state, given, table)
    if replacing and not source.plan.has_ids:
        warn(
            "replace=True replaces nothing, as these sites have no ids; they get new ones, "
            "unless ids (--ids) names theirs"
        )
    added, replaced = _add(revision, source, replacing, table.skip_bad_rows)
    if replacing and added:
        inform(f"Replaced {counted(replaced, 'site')}")
    if replaced and (lacking := lacking_columns(source.plan)):
        warn(
            f"the new rows lack the kept {listing(lacking)}, "
            "which is now null in the sites that they replaced; add them again with it"
        )
    return added


def _said_of_few(revision: Revision, count: int) -> int:
    if is_informing():
        coords, ids = listing(revision.state.layout.names("coords")), revision.state.id_column.name
        inform(f"Sites from a table: coordinates {coords}, as the index has them; ids from {ids!r}")
    return count


def _add(revision: Revision, source: Source, replacing: bool, skip_bad_rows: bool) -> tuple[int, int]:
    """How many were added, and how many of those replaced a site."""
    state, replaced = revision.state, 0

    def make_room(sites: Sites) -> Ints:
        """Drops the sites that have these ids. A key keeps the number that it has."""
        nonlocal replaced
        numbers = present = sites.ids
        if state.layout.key:
            from annstore.tables.stored import kept

            found = numbers_of_keys(revision.reader, kept.keys_of(sites.kept))
            numbers, present = np.where(found == MISSING, numbers, found), found[found != MISSING]
        present = revision.drop(distinct(present)) if len(present) else present
        if len(present) and not replacing:
            (repeated,) = ids_of(revision.reader, present[:1]).tolist()
            raise InputError(
                f"the index already has a site with the id {keys.shown(repeated)}; "
                "replace=True would replace it"
            )
        replaced += len(present)
        return numbers

    with revision.new_segment(source.plan.layout) as new:
        new.read(source, state.manifest.next_id, skip_bad_rows, state.scale)
        if added := new.count:
            if source.plan.has_ids:
                new.renumber(make_room)
            revision.append(new)
    return added, replaced


def update(revision: Revision, given: object, table: TableOptions) -> int:
    """It is a replace, of rows that are completed from the index."""
    if table.is_default and (updated := few_rows.update(revision, given)):
        return _said_of_few(revision, updated)
    state, purpose = revision.state, revision.state.purpose(are_queries=False)
    if table.columns.arrays:
        raise InputError("for update, ids must be the name of the table's column of ids")
    (name,) = table.columns.names.get("ids", [state.id_column.name])
    hints = replace(hints_for(table.columns, table.files, purpose), wanted=[name])
    opened = Opened.of(given, hints)
    if not opened.tables:
        raise InputError(f"update needs a table, with the column {name!r} and the columns to change")
    refuse_unused_types(table.files, opened)
    if all(changes.rows == 0 for changes in opened.tables):  # Its empty lists have no types to check.
        return 0
    completed = [_completed(revision.reader, changes, name) for changes in opened.tables]
    source = replace(opened, tables=completed).planned(Request({"ids": [name]}), purpose, inform=ignore)
    _check_edges(state, source.plan)
    changed = [one for one in opened.tables[0].names if one and one != completed[0].ids.name]
    inform(f"Changes from {opened.tables[0].label or 'a table'}: {listing(changed)}; ids from {name!r}")
    return _add(revision, source, True, table.skip_bad_rows)[0]


def _completed(reader: SiteReader, changes: Input, id_name: str) -> CompletedInput:
    header, layout = Header(changes), reader.state.layout
    if header.find(id_name) is None:
        raise header.refusal(f"{header.why_missing(id_name)}. Name the column of ids with ids (--ids)")
    ids = roles.as_ids(header, header.require(id_name), reader.state.id_column)
    found = {
        name: header.find(name, is_loose=True) for name in layout.order if name != reader.state.id_column.name
    }
    known = {ids.name, *found.values(), *changes.unlisted, *changes.from_folders, ""}
    if unknown := [name for name in changes.names if name not in known]:
        raise header.refusal(
            f"the index stores no column {listing(unknown)}; leave it out, or rename it to one of "
            f"{listing(list(found))}. To add a column, build the index again with overwrite (--overwrite)"
        )
    first_roles = {column.name: column for column in reversed(layout.entries)}
    stored = {name: first_roles[name] for name, there in found.items() if there is None}
    return CompletedInput(changes, ids, stored, partial(_fetch, reader, ids, list(stored.values())))


def _fetch(
    reader: SiteReader, ids: Column, columns: list[Column], chunk: Chunk, origin: Origin, max_bytes: int
) -> Iterator[tuple[slice, pa.Table]]:
    """A row whose id cannot be read is blamed for that, and borrows the columns of some other site."""
    from annstore.contents.columns import ColumnReader
    from annstore.tables.stored import kept

    key = reader.state.layout.key
    cells = ids_in(chunk, ids, key)
    if key:
        numbers = numbers_of_keys(reader, cells.values.tolist())
        is_live = numbers != MISSING
    else:
        numbers, is_live = cells.values, reader.are_live(cells.values)
    for row in sorted(set(np.flatnonzero(~is_live).tolist()) - cells.faults.keys())[:1]:
        absent = keys.from_bytes(cells.values[row], key) if key else cells.values[row]
        raise InputError(f"{origin.row(row)}: the index has no site with the id {keys.shown(absent)}")
    chunk.faults.append((ids, cells.faults))
    rows, gathered = np.flatnonzero(is_live), ColumnReader(reader, columns)
    if not (columns and len(rows)):
        yield slice(0, chunk.count), kept.null_table(columns, chunk.count)
        return
    numbers = np.where(is_live, numbers, numbers[rows[0]])
    for part, table, places in gathered.gather_in_parts(numbers, max(max_bytes, 1 << 20)):
        yield part, kept.take(table, places)


def delete(revision: Revision, ids: np.ndarray, missing_ok: bool) -> int:
    return len(revision.drop(distinct(live_numbers_of(revision.reader, ids, missing_ok))))


def delete_where(revision: Revision, where: Where) -> int:
    from annstore.contents.matching import Condition

    reader, condition, count = revision.reader, Condition(revision.state, where.given), 0
    for segment in revision.state.manifest.segments:
        with closing(condition.matching_ids(reader, segment, revision.resources.memory // 2)) as matching:
            for ids in matching:
                live = ids[~reader.are_deleted(segment, ids)]
                revision.drop_from(segment, live)
                count += len(live)
    return count
