"""A condition, bound to the columns that an index stores."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.errors import InputError
from annstore.tables.columns.arrow_types import field_of, plain, plain_type, to_mask
from annstore.tables.columns.layout import Column
from annstore.tables.columns.names import listing
from annstore.tables.filters.comparisons import Field


@dataclass(frozen=True)
class Predicate:
    expression: pc.Expression
    names: list[str]  # of the columns that it needs

    @classmethod
    def of(cls, where: str | pc.Expression, columns: Mapping[str, Column]) -> Predicate:
        predicate = _of_sql(where, columns) if isinstance(where, str) else _of_expression(where, columns)
        predicate.mask(_empty_table(predicate.names, columns), 0)
        return predicate

    def mask(self, table: pa.Table, count: int) -> np.ndarray:
        """Which of its `count` rows satisfy it. A null does not."""
        rows = table if self.names else pa.table([pa.nulls(count)], ["none"])
        try:
            outcome = _evaluate(self.expression, rows)
        except pa.ArrowException as error:
            types = listing([f"{field.name}: {field.type}" for field in table.schema])
            raise InputError(
                f"where cannot be evaluated: {str(error).splitlines()[0]:.200}; compare each column with a "
                f"value of its type ({types}), or cast it"
            ) from None
        if outcome.type != pa.bool_():
            raise InputError(
                f"where must be true or false, but gives {outcome.type}; compare it with a value"
            )
        return to_mask(pc.and_kleene(outcome, outcome.is_valid()))


def _evaluate(expression: pc.Expression, table: pa.Table) -> pa.Array:
    from pyarrow import acero

    steps = [
        acero.Declaration("table_source", acero.TableSourceNodeOptions(table)),
        acero.Declaration("project", acero.ProjectNodeOptions([expression], ["outcome"])),
    ]
    # Without threads the rows keep their order.
    return plain(acero.Declaration.from_sequence(steps).to_table(use_threads=False)["outcome"])


def _empty_table(names: list[str], columns: Mapping[str, Column]) -> pa.Table:
    return pa.Table.from_batches(
        [], pa.schema([(name, plain_type(field_of(columns[name]).type)) for name in names])
    )


def _unknown_column(name: str, columns: Mapping[str, Column], advice: str = "") -> InputError:
    near = difflib.get_close_matches(name, list(columns)[:2000], n=1)
    remedy = (
        f"did you mean {near[0]!r}?" if near else f"{advice}keep (--keep) stores one when an index is built."
    )
    return InputError(
        f"where names {name!r:.80}, which is no stored column; {remedy} "
        f"The columns are {listing(list(columns))}"
    )


def _of_sql(text: str, columns: Mapping[str, Column]) -> Predicate:
    from annstore.tables.filters.sql import translate

    used: dict[str, Field] = {}

    def find(name: str) -> Field:
        """As in SQL, letter case counts only where it tells two columns apart."""
        alike = [name] if name in columns else [one for one in columns if one.lower() == name.lower()]
        if len(alike) != 1:
            raise _unknown_column(name, columns, "text goes in single quotes, and ")
        if alike[0] not in used:
            kind = field_of(columns[alike[0]]).type
            used[alike[0]] = Field(alike[0], plain_type(kind), kind == pa.uuid())
        return used[alike[0]]

    return Predicate(translate(text, find), list(used))


def _of_expression(expression: pc.Expression, columns: Mapping[str, Column]) -> Predicate:
    """pyarrow does not list an expression's fields, but its errors name each one that a table lacks."""
    names: list[str] = []
    while True:
        try:
            _evaluate(expression, _empty_table(names, columns))
        except pa.ArrowException as error:
            missing = str(error).partition("No match for FieldRef.")[2].partition(" in ")
            if not missing[0]:
                break  # `mask` words any other error.
            reference = "".join(missing).removeprefix("Nested(FieldRef.")
            if not reference.startswith("Name("):
                raise InputError("where must refer to columns by name, not by number") from None
            reference = reference.removeprefix("Name(")
            name = next(
                (one for one in columns if one not in names and reference.startswith(f"{one})")), None
            )
            if name is None:
                raise _unknown_column(reference.partition(")")[0], columns) from None
            names.append(name)
        else:
            break
    return Predicate(expression, names)
