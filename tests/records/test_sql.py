"""SQL text selects the rows that DuckDB does, and what is outside the subset is refused by name."""

import datetime as dt
import random
import uuid
from decimal import Decimal

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import annstore
from annstore import InputError

NAN, INF = float("nan"), float("inf")
NOON = dt.datetime(2026, 1, 31, 12)
TOKEN = uuid.UUID(int=2**127 + 5)
NUMBERS = [
    "0",
    "1",
    "-1",
    "2",
    "0.1",
    "1.5",
    "-0.5",
    "2.00",
    "1e0",
    "1e-1",
    "127",
    "128",
    "-129",
    "9007199254740993",
]
TIMES = [
    "date '2026-01-31'",
    "'2026-01-31'",
    "timestamp '2026-01-31 12:00:00'",
    "'2026-02-01 00:00:00.000001'",
]
# For each family: its columns, each with a type and some values, and literals to compare them with.
FAMILIES = [
    (
        {
            "tiny": (pa.int8(), [0, 1, -128, 127, 2]),
            "big": (pa.int64(), [0, 2, -1, 2**53, 2**53 + 1]),
            "unsigned": (pa.uint64(), [0, 1, 2**64 - 1]),
            "single": (pa.float32(), [0.1, 1.5, NAN, -0.0, -INF]),
            "dbl": (pa.float64(), [0.1, 1.5, 2, NAN, INF, -0.0, -0.5]),
            "money": (
                pa.decimal128(5, 2),
                [Decimal("0.10"), Decimal("1.50"), Decimal("-999.99"), Decimal(2)],
            ),
        },
        NUMBERS,
    ),
    (
        {
            "name": (pa.string(), ["", "a", "ab", "A", "é", "a%", "a\\b", "it's", "a\nb"]),
            "Long Name": (pa.large_string(), ["a", "b", "é"]),
            "category": (pa.dictionary(pa.int8(), pa.string()), ["a", "zz"]),
        },
        ["''", "'a'", "'ab'", "'é'", "'it''s'", "'a\\b'", "'B'"],
    ),
    (
        {
            "day": (pa.date32(), [NOON.date(), dt.date(2026, 2, 1), dt.date(1969, 12, 31)]),
            "moment": (pa.timestamp("us"), [NOON, NOON.replace(hour=0), dt.datetime(2026, 2, 1, 0, 0, 0, 1)]),
            "zoned": (pa.timestamp("us", "UTC"), [NOON, dt.datetime(2026, 2, 1)]),
        },
        TIMES,
    ),
    ({"open": (pa.bool_(), [True, False]), "shut": (pa.bool_(), [True, False])}, ["true", "FALSE"]),
    ({"token": (pa.uuid(), [TOKEN.bytes, bytes(16)])}, [f"'{TOKEN}'"]),
]
PATTERNS = ["'a%'", "'_'", "'%b'", "'a_b'", "'a\\%'", "'%\\b'", "'%'", "'A'", "'a.b'", "null"]


@pytest.fixture(scope="module")
def both():
    rng, count = random.Random(0), 400
    columns = {"id": range(count), "x": np.arange(count) / 100, "y": np.zeros(count)}
    for named, _ in FAMILIES:
        for name, (kind, values) in named.items():
            columns[name] = pa.array([rng.choice([*values, None]) for _ in range(count)], kind)
    rows = pa.table(columns)
    # In a table of its own, since DuckDB would have pyarrow evaluate a filter on Arrow data.
    connection = duckdb.connect().execute("set timezone = 'UTC'; create table sites as from rows")
    with annstore.build(None, rows, coords=["x", "y"], ids="id", keep="*") as index:
        yield index, connection


def condition(rng, depth=0):
    if depth < 3 and rng.random() < 0.4:
        first, second = condition(rng, depth + 1), condition(rng, depth + 1)
        return rng.choice(
            [f"not ({first})", f"{first} and {second}", f"({first} OR {second})", f"{first} or not {second}"]
        )
    named, literals = rng.choice([*FAMILIES, *FAMILIES[:3], FAMILIES[0]])
    column, other = (f'"{rng.choice(list(named))}"' for _ in range(2))
    first, second, third = (rng.choice([*literals, *literals, "NULL"]) for _ in range(3))
    sign, negation = rng.choice(["=", "==", "!=", "<>", "<", "<=", ">", ">="]), rng.choice(["", "not "])
    forms = [
        f"{column} {sign} {first}",
        f"{first} {sign} {column}",
        f"{column} {sign} {other}",
        f"{column} is {negation}null",
    ]
    if (
        literals is not TIMES
    ):  # DuckDB gives a list of text, dates and times the type of whichever it meets first.
        forms += [
            f"{column} {negation}in ({first}, {second}, {third})",
            f"{column} {negation}between {first} and {second}",
        ]
    if "name" in named:
        forms += [f"{column} {negation}like {rng.choice(PATTERNS)}"] * 3
    return rng.choice([*forms, column] if "open" in named else forms)


def assert_agrees(both, where):
    index, connection = both
    expected = [
        row[0] for row in connection.execute(f"select id from sites where {where} order by id").fetchall()
    ]
    assert index.query_radius([0, 0], 10, where=where).ids.tolist() == expected, where


@pytest.mark.parametrize("seed", range(8))
def test_random_conditions(both, seed):
    rng = random.Random(seed)
    for _ in range(100):
        assert_agrees(both, condition(rng))


@pytest.mark.parametrize(
    "where",
    [
        "x between 1 and 2 and id <> 150",
        "OPEN and Name = 'a'",
        "1 = 1 and 'a' < 'b'",
        "false",
        "null",
        "open = 1",
        "+tiny > +1",
        "tiny not in (1, big)",
        "day in (date '2026-01-31', date '2026-02-01')",
        "day between '2026-01-01' and '2026-01-31'",
        "moment not between timestamp '2026-01-31 00:00:01' and '2026-02-01'::date",
        "zoned = '2026-01-31 14:00:00+02:00' or zoned > timestamptz '2026-01-31 23:00:00-00:30'",
        "name = 'a' -- a comment",
        " or ".join(f"id = {n}" for n in range(0, 3000, 3)),
        f"id in ({', '.join(map(str, range(0, 30_000, 3)))})",
    ],
    ids=lambda where: where[:40],
)
def test_chosen_conditions(both, where):
    assert_agrees(both, where)


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("nmae = 'a'", "did you mean 'name'"),
        ('name = "pharmacy"', "single quotes"),
        ("name > 5", "--types name:float64"),
        ("name", "--types name:bool"),
        ("big = '5'", "leave out the quotes"),
        ("big like '5%'", "LIKE needs a column of text"),
        ("day > 5", "is a date or a time, but 5 is a number"),
        ("day > '31/01/2026'", "not a date"),
        ("moment > '2026-01-31 12:00:00+01:00'", "has no time zone"),
        ("token = 'a'", "not a UUID"),
        ("lower(name) = 'a'", r"does not take 'lower\(...\)'"),
        ("big + 1 > 2", r"does not take 'big \+ 1'"),
        ("big * 2 > 2", r"does not take '\*'"),
        ("name ilike 'a'", "does not take .*ILIKE"),
        ("name like 'a' escape '!'", "does not take .*ESCAPE"),
        ("big in (select 1)", "does not take 'select'"),
        ("sites.big = 1", "does not take 'sites.big'"),
        ("open; drop table sites", "does not take ';'"),
        ("__import__('os').system('x')", "does not take '__import__"),
        ("name = 'a", "cannot be read as SQL"),
        ("big >", "cannot be read as SQL"),
        ("open shut", "cannot be read as SQL"),
        (" ", "is empty"),
        ("(" * 21 + "open" + ")" * 21, "more than 20 deep"),
        ("not " * 5000 + "open", "more than 20 deep"),
        ("open or " * 20_000 + "open", "limit is 100,000"),
        (5, "SQL text or a pyarrow"),
        (pc.field("nmae") == "a", "did you mean 'name'"),
        (pc.field("name") > 5, "compare each column with a value of its type"),
        (pc.field("big") + 1, "must be true or false"),
        (pc.field(0) > 1, "by name"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(both, where, cause):
    for call in (lambda: both[0].query([0, 0], where=where), lambda: both[0].to_arrow(where=where)):
        with pytest.raises(InputError, match=cause):
            call()


def test_an_expression_follows_pyarrow(both):
    index, rows = both[0], both[0].to_arrow().read_all()
    for where in (
        pc.field("dbl") > 1,
        ~pc.field("name").isin(["a"]),
        pc.utf8_lower(pc.field("Long Name")) == "a",
    ):
        assert index.to_arrow(where=where).read_all()["id"] == rows.filter(where)["id"]


def test_expressions_that_print_alike_are_told_apart(both):
    first, second = (
        pc.field("id").isin([*range(1000, 1050), middle, *range(2000, 2050)]) for middle in (5, 6)
    )
    assert str(first) == str(second)
    assert [both[0].query([0, 0], where=where).ids[0] for where in (first, second, first)] == [5, 6, 5]
