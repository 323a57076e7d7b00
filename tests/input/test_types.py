"""The numbers and the types of a CSV file's columns."""

import datetime
import io
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cities import nearest

import annstore
from annstore import InputError
from annstore.cli import main

# More than the first block of a file, which is its sample.
FILLER_ROWS = 300_000
COLUMNS = {
    "count": (["7", "-2", ""], [7, -2, None]),
    "area": (["1.5", "2", "1e-05"], [1.5, 2, 1e-5]),
    "open": (["true", "", "FALSE"], [True, None, False]),
    "day": (["2026-01-02", "", ""], [datetime.date(2026, 1, 2), None, None]),
    "at": (["2026-01-02 03:04", "", ""], [datetime.datetime(2026, 1, 2, 3, 4), None, None]),
    "zoned": (
        ["2026-01-02T03:00:00+01:00", "", ""],
        [datetime.datetime(2026, 1, 2, 2, tzinfo=datetime.UTC), None, None],
    ),
    "zip": (["01234", "55555", ""], None),
    "phone": (["+4420", "1", "2"], None),
    "long": (["12345678901234567890", "1", "2"], None),
    "rounded": (["9007199254740993", "0.5", ""], None),
    "digits": (["0.12345678901234567890", "0.5", ""], None),
    "seventeen": (["0.12345678901234567", "0.5", ""], None),
    "printed": (["0.30000000000000004", "0.10000000000000001", ""], [0.1 + 0.2, 0.1, None]),
    "country": (["NA", "1", "2"], None),
    "no day": (["2026-02-30", "", ""], None),
    "nothing": (["", "", ""], None),
}


def exported(source, **options):
    with annstore.build(None, source, coords="x", keep="*", **options) as index:
        return index.to_arrow().read_all().drop_columns("id")


def written(text, path="a.csv"):
    Path(path).write_text(text)
    return path


@pytest.mark.parametrize("is_piped", [False, True])
def test_inference_changes_no_value(is_piped):
    text = pd.DataFrame({"x": [0, 1, 2]} | {name: cells for name, (cells, _) in COLUMNS.items()}).to_csv(
        index=False
    )
    table = exported(io.BytesIO(text.encode()) if is_piped else written(text), csv={"types": "infer"})
    assert table.drop_columns("x").to_pydict() == {
        name: values or cells for name, (cells, values) in COLUMNS.items()
    }
    assert table.schema.types[1:3] == [pa.int64(), pa.float64()]


def test_inference_follows_the_decimal_mark_and_leaves_what_is_ambiguous():
    table = exported(written("x;area;size\n0,5;1,25;1.234\n"), csv={"types": "infer"})
    assert table.to_pylist() == [{"x": 0.5, "area": 1.25, "size": "1.234"}]


@pytest.mark.parametrize("late", ["01234", "1.5", "n/a"])
def test_a_late_cell_that_contradicts_an_inferred_type_is_a_bad_row(late):
    written("x,code\n" + "0,5\n" * FILLER_ROWS + f"0,{late}\n")
    with pytest.raises(
        InputError, match=f"line {FILLER_ROWS + 2}.*'{late}' does not fit int64.*--types code:string"
    ):
        exported("a.csv", csv={"types": "infer"})


@pytest.mark.parametrize(
    "types", ["Area:float32, n:int, day:date", {"area": "float32", "n": int, "day": pa.date32()}]
)
def test_named_types(types):
    table = exported(
        written("x;area;n;day;code\n0,5;1.234,5;007;2026-01-02;5\n1;;;;\n"), csv={"types": types}
    )
    assert table.schema.types[1:] == [pa.float32(), pa.int64(), pa.date32(), pa.string()]
    assert table.to_pylist() == [
        {"x": 0.5, "area": 1234.5, "n": 7, "day": datetime.date(2026, 1, 2), "code": "5"},
        {"x": 1, "area": None, "n": None, "day": None, "code": ""},
    ]


def test_a_number_that_is_too_large_for_its_named_type():
    with pytest.raises(InputError, match="column 'v': the number is too large for float"):
        exported(written("x,v\n0,1e300\n"), csv={"types": "v:float32"})


@pytest.mark.parametrize("cells", [["1.10", "n/a"], ["n/a", "1.10"], ["", "7"], ["n/a", "TRUE"]])
def test_inference_changes_no_text_of_a_column_that_another_file_makes_text(cells):
    files = [written(f"x,v\n0,{cell}\n", f"{number}.csv") for number, cell in enumerate(cells)]
    assert exported(files, csv={"types": "infer"})["v"].to_pylist() == cells


def test_added_numbers_are_read_by_their_files_decimal_mark(build):
    index = build(written("x;v\n1,5;1100,5\n"), coords="x", keep="v", csv={"types": "infer"})
    index.add(written("x;v\n1,5;4,5\n"))
    for cell, cause in (("1.250", "give --thousands"), ("01234", "does not fit the column's type")):
        with pytest.raises(InputError, match=cause):
            index.add(written(f"x;v\n1,5;{cell}\n"))
    assert index.to_arrow().read_all()["v"].to_pylist() == [1100.5, 4.5]


def test_labels_are_not_inferred_to_be_fractions():
    sites = written("x,version\n0,1.1\n5,1.10\n")
    joined = annstore.join({"x": [0], "version": ["1.10"]}, sites, groups="version", csv={"types": "infer"})
    assert joined.read_all()["id"].to_pylist() == [1]


def test_types_serve_both_tables_of_a_join_and_a_sheet():
    pd.DataFrame({"x": [0], "y": [0], "code": [12], "area": ["1,5"]}).to_excel("b.xlsx", index=False)
    line = ["join", written("x,y,people\n1,0,4\n"), "b.xlsx", "-o", "out.parquet"]
    assert main([*line, "--types", "area:float64,code:string,people:int64"]) == 0
    assert pq.read_table("out.parquet", columns=["code", "area", "people"]).to_pylist() == [
        {"code": "12", "area": 1.5, "people": 4}
    ]
    assert main([*line, "--site-types", "code:float64"]) == 0
    assert pq.read_table("out.parquet", columns=["code", "people"]).schema.types == [
        pa.float64(),
        pa.string(),
    ]


@pytest.mark.parametrize(
    ("types", "cause"),
    [
        ("aera:float64", "no column 'aera'; did you mean 'area'"),
        ("area:real", "unknown type 'real'"),
        ("float64", "a type for each named column"),
        ("area:int8", r"line 3.*column 'area': 300 does not fit"),
        ("area:date", r"line 2.*column 'area': '5' does not fit"),
    ],
)
def test_types_that_cannot_be_followed(types, cause):
    with pytest.raises(InputError, match=cause):
        exported(written("x,area\n0,5\n1,300\n"), csv={"types": types})


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_one_cell_that_changes_its_column_is_reported(notes, delimiter):
    written(f"x{delimiter}y\n" + "".join(f"{cell}{delimiter}0\n" for cell in ("1.234", "5.678", "1.234.567")))
    assert exported("a.csv")["x"].to_pylist() == [1234, 5678, 1234567]
    assert "is read as 1234, since another has '.' between groups of digits; give --thousands '.'" in notes()
    assert exported("a.csv", csv={"thousands": "."})["x"].to_pylist() == [1234, 5678, 1234567]
    assert not notes()


@pytest.mark.parametrize("first", ["1.234", "1"])
def test_a_late_cell_changes_no_other(first):
    written("x,y\n" + f"{first},0\n" * FILLER_ROWS + "1.234.567,0\n" + "5.678,0\n" * 3)
    with pytest.raises(InputError, match=r"'1\.234\.567' is not a number"):
        exported("a.csv")
    assert set(exported("a.csv", skip_bad_rows=True)["x"].to_pylist()) == {float(first), 5.678}


@pytest.mark.parametrize("prefix", ["", "SRID=25832;"])
def test_an_empty_point_is_a_blank_row(prefix):
    written(f"name,at\na,{prefix}POINT EMPTY\nb,{prefix}POINT (3 4)\nc,{prefix}POINT EMPTY\n")
    assert nearest("a.csv", "a.csv") == [(None, None), (1, 0), (None, None)]


def test_words_match_boolean_labels(build, capsys):
    index = build({"x": [0.0, 1.0], "open": [False, True]}, groups="open")
    assert main(["query", index.path, "--point", "0", "--groups", "true"]) == 0
    assert capsys.readouterr().out.endswith("0,0,1,1\n")
    index.add(written("x,open\n5,True\n6,FALSE\n"))
    assert index.query_table("a.csv", groups="open").read_all()["id"].to_pylist() == [2, 3]
    assert index.get([2, 3])["open"].to_pylist() == [True, False]
    assert nearest({"x": [0.0], "open": [False]}, "a.csv", groups="open", csv={"types": "infer"}) == [(1, 6)]
