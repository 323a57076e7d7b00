"""A subset of SQL's conditions as a pyarrow expression. sqlglot parses the text, and the rest is refused."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import pairwise

import pyarrow.compute as pc
import sqlglot
from sqlglot import exp
from sqlglot.errors import ParseError, SqlglotError
from sqlglot.tokens import Token, TokenType

from annstore.errors import InputError
from annstore.tables.filters import comparisons
from annstore.tables.filters.comparisons import Comparison, Field, Literal, Operand

MAX_CHARACTERS = 100_000
MAX_DEPTH = 20  # of brackets and NOTs inside one another
_DIALECT = "duckdb"
_SUBSET = "comparisons, AND, OR, NOT, IN, BETWEEN, LIKE and IS NULL"
_COMPARISONS: dict[type[exp.Expr], Comparison] = {
    exp.EQ: operator.eq,
    exp.NEQ: operator.ne,
    exp.LT: operator.lt,
    exp.LTE: operator.le,
    exp.GT: operator.gt,
    exp.GTE: operator.ge,
}
_QUOTED = (TokenType.STRING, TokenType.IDENTIFIER, TokenType.NUMBER)
_MARKS = {"(", ")", ",", ".", "+", "-", "=", "==", "!=", "<>", "<", "<=", ">", ">=", "::"}
_BEFORE_A_BRACKET = {"AND", "OR", "NOT", "IN", "BETWEEN", "LIKE", "CAST", *_MARKS}
_NESTING_WORDS = {"SELECT", "CASE", "INTERVAL"}
_TIMES = ("TIMESTAMP", "TIMESTAMPNTZ", "TIMESTAMPTZ", "DATETIME")


def translate(text: str, find: Callable[[str], Field]) -> pc.Expression:
    """`find` gives the column of a name, or refuses the name."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"where has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}; "
            "give a long list as allow, or in a pyarrow expression"
        )
    try:
        _screen(sqlglot.tokenize(text, _DIALECT))
        tree = sqlglot.parse_one(text, _DIALECT, into=exp.Condition)
        return _Translator(find).condition(tree, 0)
    except RecursionError:
        raise _too_deep() from None
    except SqlglotError as error:
        place = error.errors[0].get("highlight") if isinstance(error, ParseError) and error.errors else None
        near = f" near {place!r:.40}" if place else ""
        raise InputError(
            f"where cannot be read as SQL{near}: {text!r:.200}; text goes in single quotes, and a column's "
            "name in double quotes if it is a word of SQL or has a space"
        ) from None


def _screen(tokens: Sequence[Token]) -> None:
    """The parser backtracks, and can take very long on constructs that would be refused anyway."""
    if not tokens:
        raise InputError("where is empty; give a condition, or leave it out")
    words = ["_" if token.token_type in _QUOTED else token.text for token in tokens]
    depth = nots = 0
    for word, following in pairwise([*words, ""]):
        is_a_name = word.replace("_", "a").replace(" ", "").isalnum()
        if word.upper() in _NESTING_WORDS or not (is_a_name or word in _MARKS):
            raise _outside(word)
        if following == "(" and word.upper() not in _BEFORE_A_BRACKET:
            raise _outside(f"{word}(...)")
        depth += (word == "(") - (word == ")")
        nots = nots + 1 if word.upper() == "NOT" else 0
        if max(depth, nots) > MAX_DEPTH:
            raise _too_deep()


def _outside(what: str) -> InputError:
    return InputError(
        f"where does not take {what!r:.80}; its SQL has {_SUBSET}. "
        "For anything else give a pyarrow expression"
    )


def _too_deep() -> InputError:
    return InputError(f"where is nested more than {MAX_DEPTH} deep")


class _Translator:
    def __init__(self, find: Callable[[str], Field]) -> None:
        self._find = find

    def condition(self, node: exp.Expr, depth: int) -> pc.Expression:
        if depth > MAX_DEPTH:
            raise _too_deep()
        if isinstance(node, exp.Paren):
            return self.condition(node.this, depth + 1)
        if isinstance(node, exp.Not):
            return ~self.condition(node.this, depth + 1)
        if isinstance(node, exp.And | exp.Or):
            parts = [self.condition(part, depth) for part in _chain(node)]
            return comparisons.joined(operator.and_ if isinstance(node, exp.And) else operator.or_, parts)
        test = self._test(node)
        return ~test if node.args.get("negate") else test

    def _test(self, node: exp.Expr) -> pc.Expression:
        given = {name for name, value in node.args.items() if value} - {"negate"}
        if type(node) in _COMPARISONS:
            left, right = self._operands(node.this, node.expression)
            return comparisons.compare(_COMPARISONS[type(node)], left, right)
        if isinstance(node, exp.Between) and given == {"this", "low", "high"}:
            value, low, high = self._operands(node.this, node.args["low"], node.args["high"])
            return comparisons.compare(operator.ge, value, low) & comparisons.compare(
                operator.le, value, high
            )
        if isinstance(node, exp.In) and given == {"this", "expressions"}:
            value, *items = self._operands(node.this, *node.expressions)
            return comparisons.is_among(value, items)
        if isinstance(node, exp.Like):
            return comparisons.is_like(*self._operands(node.this, node.expression))
        if isinstance(node, exp.Is) and isinstance(node.expression, exp.Null):
            return comparisons.is_null(self._operand(node.this))
        return comparisons.is_true(self._operand(node))

    def _operands(self, *nodes: exp.Expr) -> list[Operand]:
        """As in DuckDB, one number with an exponent makes all that it is compared with DOUBLE."""
        operands = list(map(self._operand, nodes))
        if not any(isinstance(one, Literal) and isinstance(one.value, float) for one in operands):
            return operands
        return [
            Literal(float(one.value), one.spelling)
            if isinstance(one, Literal) and isinstance(one.value, Decimal)
            else one
            for one in operands
        ]

    def _operand(self, node: exp.Expr) -> Operand:
        node = node.unnest()
        if isinstance(node, exp.Column) and not node.table:
            return self._find(node.name)
        if isinstance(node, exp.Null | exp.Boolean):
            return Literal(node.to_py(), node.sql())
        if isinstance(node, exp.Literal) and node.is_string:
            return Literal(node.this, repr(node.this))
        digits = node.this if isinstance(node, exp.Neg) else node
        if isinstance(digits, exp.Literal) and not digits.is_string:
            return comparisons.number(digits.this if digits is node else f"-{digits.this}")
        if type(node) is exp.Cast and node.this.is_string and node.to.is_type("DATE", *_TIMES):
            return comparisons.moment(node.this.this, is_date=node.to.is_type("DATE"))
        if type(node) is exp.Cast and node.this.is_string and node.to.is_type("TIME"):
            return comparisons.time_of_day(node.this.this)
        raise _outside(node.sql(_DIALECT))


def _chain(node: exp.Expr) -> Iterator[exp.Expr]:
    """The parts of `a AND b AND c`. The parser nests them as deep as they are many."""
    waiting = [node]
    while waiting:
        part = waiting.pop()
        if type(part) is type(node):
            waiting += [part.expression, part.this]
        else:
            yield part
