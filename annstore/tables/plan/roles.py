"""Gives the columns of each table their roles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from annstore.notes import Warn
from annstore.tables.columns.layout import ROLES, Column, Layout
from annstore.tables.columns.names import listing, loosely
from annstore.tables.plan import rules
from annstore.tables.plan.candidates import Candidates
from annstore.tables.plan.headers import Header
from annstore.tables.plan.layouts import ORDER, Pick, TablePlan
from annstore.tables.plan.request import Purpose, Request, Wildcard
from annstore.tables.readers.base import text_keys

# For each role, its columns: the name that each has in the layout, and the one that it has in the table.
_Named = dict[str, list[tuple[str, str]]]


def pick_columns(
    headers: Sequence[Header], request: Request, purpose: Purpose, warn: Warn
) -> list[TablePlan]:
    """The first table decides, and the others must have the same columns, in any order."""
    first = headers[0]
    named = _named_columns(first, request, purpose)
    candidates = Candidates(first, purpose, request.names.get("coords", ()), _taken(first, named, purpose))
    named["coords"] = _coordinates(candidates, warn)
    kept = first.split(request.names.get("keep", []))
    coords = candidates.describe(named["coords"][0][1])
    is_added = purpose.layout is not None and not purpose.are_queries
    if request.wildcard and not is_added:  # Added sites keep what the index does.
        # A site's shape may be huge, and would be repeated for each of its results.
        is_left_out = coords.shapes and not purpose.are_queries and coords.name not in kept
        kept = _wildcard_names(headers, request.wildcard, named)
        kept = [name for name in kept if not (is_left_out and name == coords.name)]
        named["keep"] = _present(first, kept, is_loose=False)
    if not (purpose.are_queries or purpose.is_join):
        _warn_of_unused(first, named, request, purpose, warn)

    ids = purpose.layout.ids if purpose.layout else None
    plans = [TablePlan(_picks(candidates, named, ids))]
    ids = ids or next(iter(plans[0].columns("ids")), None)
    names = {role: [name for name, _ in pairs] for role, pairs in named.items() if role != "keep"}
    later = replace(request, names=(names | {"keep": kept}) if kept else names)
    purpose = replace(purpose, shapes=bool(purpose.shapes or coords.shapes))
    for header in headers[1:]:
        named = _named_columns(header, later, purpose) | {"coords": _required(header, names["coords"])}
        plans.append(TablePlan(_picks(Candidates(header, purpose), named, ids)))
        for role in (*ROLES, "ids"):
            ours, theirs = plans[0].width(role), plans[-1].width(role)
            if ours != theirs:
                raise header.refusal(f"{role} has {theirs} numbers a row, but {ours} in {first.table.label}")

    found = {pick.name for plan in plans for pick in plan.picks}
    for name in kept:
        if name not in found:
            first.require(name)
    return [replace(plan, kept=[name for name in kept if name in found]) for plan in plans]


def _coordinates(candidates: Candidates, warn: Warn) -> list[tuple[str, str]]:
    header, choice = candidates.header, rules.choose(candidates)
    chosen = listing(choice.names)
    if choice.is_guess:
        warn(f"the coordinates are guessed to be {chosen}; coords (--coords) names them")
    if rivals := rules.passed_over(candidates, choice.names):
        cause = f"the coordinates are {chosen}, and not {listing(rivals)}; coords (--coords) chooses"
        warn(header.table.complain(cause))
    return list(zip(header.split(candidates.given) or choice.names, choice.names, strict=True))


def _named_columns(header: Header, request: Request, purpose: Purpose) -> _Named:
    """Those that the caller names and then, for sites that are added, those that have the index's names."""
    named: _Named = {}
    for role, names in request.names.items():
        if role == "keep":  # Some of the tables may lack one. A wildcard's names are the tables' own.
            named[role] = _present(header, header.split(names), is_loose=request.wildcard is None)
        elif role != "coords":
            named[role] = _required(header, header.split(names))
    if purpose.layout and not purpose.are_queries:
        given = {*named, *request.arrays, "coords"}
        if given & {"precisions", "covariances"}:
            given |= {"precisions", "covariances"}
        for role in set(ORDER) - given:
            names = purpose.layout.names(role)
            found = _present(header, names, is_loose=True)
            if found and (role == "keep" or len(found) == len(names)):
                named[role] = found
    return named


def _required(header: Header, names: Sequence[str]) -> list[tuple[str, str]]:
    return [(name, header.require(name)) for name in names]


def _present(header: Header, names: Sequence[str], is_loose: bool) -> list[tuple[str, str]]:
    found = ((name, header.find(name, is_loose)) for name in names if is_loose or header.count(name))
    return [(name, there) for name, there in found if there is not None]


def _with_a_role(named: _Named) -> set[str]:
    return {there for role, pairs in named.items() if role != "keep" for _, there in pairs}


def _taken(header: Header, named: _Named, purpose: Purpose) -> set[str]:
    """The columns that cannot be coordinates. A join may keep any column, and a query may carry any."""
    kept = [] if purpose.layout else [there for _, there in named.get("keep", [])]
    return _with_a_role(named) | {
        name for name in kept if not (purpose.is_join and header.table.holds_numbers(name))
    }


def _wildcard_names(headers: Sequence[Header], wildcard: Wildcard, named: _Named) -> list[str]:
    if wildcard is Wildcard.OTHER_COLUMNS and headers[0].count("*"):
        return ["*"]
    taken = _with_a_role(named) if wildcard is Wildcard.OTHER_COLUMNS else set()
    names = (name for header in headers for name in header.table.names if name not in header.table.unlisted)
    # A delimiter at the end of a header makes a column that has no name and nothing in it.
    return [name for name in dict.fromkeys(names) if name and name not in taken]


def _picks(table: Candidates, named: _Named, ids: Column | None) -> list[Pick]:
    """The columns to read, in the order of their roles. `ids` are those of the sites so far."""
    picks: list[Pick] = []
    twins: dict[str, Column] = {}  # by their names in the table, those that have a role before `keep`
    for role in ORDER:
        for name, there in named.get(role, []):
            if role in ("ids", "skip"):
                column = as_ids(table.header, there, ids)
                twins.setdefault(there, column)
            elif role not in ("keep", "groups"):
                column = table.describe(there) if role == "coords" else table.header.describe(there, role)
                column = _of_numbers(table.header, column, role, table.purpose.layout)
                twins.setdefault(there, column)
            elif role == "groups":
                column = _as_labels(table.header, there)
            elif there not in twins or (twins[there].shapes and table.purpose.are_queries):
                column = table.header.describe(there, "keep")
            elif twins[there].role == "ids" and name == "id":  # Results have an `id` already.
                continue
            else:
                column = replace(twins[there], verbatim=False)
            picks.append(Pick(column if column.role == role else replace(column, role=role), name))
    return picks


def _as_labels(header: Header, name: str) -> Column:
    """Text such as `1.10` is a label, though it may be inferred to be a number."""
    column = header.describe(name, "keep")
    if not (header.table.is_text and column.arrow):
        return column
    from annstore.tables.columns.arrow_types import field_of, types

    is_fraction = types.is_floating(field_of(column).type)
    return header.table.read_as(column, field_of(Column(name, "keep", None)).type) if is_fraction else column


def as_ids(header: Header, name: str, others: Column | None) -> Column:
    """A column of integers or of keys. Text files are read as whichever the `others` are."""
    table = header.table
    if others and table.is_text and name not in table.from_folders:
        return text_keys(name) if others.key else Column(name, "ids", "int64")
    column = header.describe(name, "ids")
    if not column.key:
        column = _of_numbers(header, column, "ids", None)
    if others and (cause := why_unlike(column, others)):
        raise header.refusal(f"column {name!r} {cause}")
    return column


def why_unlike(column: Column, others: Column) -> str | None:
    """None if its values can be ids beside the others."""
    ours, theirs = others.key or "integers", column.key or "numbers"
    fitting = {"integers": ["numbers"], "UUIDs": ["UUIDs", "text", "bytes"], "bytes": ["bytes", "UUIDs"]}
    if theirs in fitting.get(ours, [ours]):
        return None
    return f"holds {theirs}, but the other sites' ids are {ours}; convert it"


def _of_numbers(header: Header, column: Column, role: str, index: Layout | None) -> Column:
    """Refuses a column that cannot have the role."""
    name = column.name
    encoding = (column.geo or {}).get("encoding", "point")
    if encoding not in ("point", "WKB", "WKT") and not column.shapes:
        raise header.refusal(
            f"column {name!r} is declared to hold {encoding}s, which cannot be read as {role}"
        )
    if column.dtype is None or (column.shape and role == "ids"):
        from annstore.tables.columns.arrow_types import field_of

        need = "integers, text, bytes or UUIDs" if role == "ids" else "numbers"
        raise header.refusal(f"column {name!r} holds {field_of(column).type}, but {role} must be {need}")
    if column.width == 0:
        if index is None or len(column.shape) > 1 or not index.width(role):
            raise header.refusal(f"column {name!r} starts with no values, so its width is unknown")
        return replace(column, shape=(index.width(role),))
    return column


def _warn_of_unused(header: Header, named: _Named, request: Request, purpose: Purpose, warn: Warn) -> None:
    """Columns of the sites that look as if they were used, and are not."""
    table, index = header.table, purpose.layout
    used = _with_a_role(named) | table.unlisted
    unused = [name for name in table.names if name and name not in used]
    if "ids" not in named and "ids" not in request.arrays:
        for name in unused:
            if loosely(name) == "id" and header.count(name) == 1 and table.holds_numbers(name):
                warn(
                    f"the sites are numbered by row, not by the column {name!r}; "
                    "ids (--ids) makes that their id"
                )
    if index is None:
        return
    stored, kept = set(index.names("keep")), named.get("keep", [])
    if unstored := [name for name, _ in kept if name not in stored]:
        warn(
            f"the index has no kept column {listing(unstored)}, so it is not stored; "
            "build the index again to add it"
        )
    read = {there for _, there in kept}
    unread, absent = [name for name in unused if name not in read], index.lacking([name for name, _ in kept])
    if unread and absent:
        warn(
            f"the table lacks the kept {listing(absent)}, and its {listing(unread)} is not stored; "
            "rename any that is misspelt"
        )
