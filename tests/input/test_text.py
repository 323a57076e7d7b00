"""CSV files, lists of ids, and what the messages say."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from annstore import InputError
from annstore.cli import main

STRAY = 'name\tx\ty\n"Old Mill\t0\t0\nLake 5" deep\t1\t1\n'


def test_a_stray_quote_names_the_way_out(build):
    Path("a.tsv").write_text(STRAY)
    with pytest.raises(InputError, match="--quote none"):
        build("a.tsv", coords=["x", "y"], keep="name")
    index = build("a.tsv", coords=["x", "y"], keep="name", csv={"quote": "none"})
    assert index.get([0, 1])["name"].to_pylist() == ['"Old Mill', 'Lake 5" deep']


def test_another_quoting_character(build):
    Path("a.csv").write_text("name,x,y\n'Mill, Old',0,0\n5\",1,1\n")
    index = build("a.csv", coords=["x", "y"], keep="name", csv={"quote": "'"})
    assert index.get([0, 1])["name"].to_pylist() == ["Mill, Old", '5"']


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_queries_are_numbered_as_pandas_reads_them(build, notes, delimiter):
    Path("a.csv").write_text("x,y\n0,0\n,\n\n1,1\n  \n , \n2,2\n,\n".replace(",", delimiter))
    index = build("a.csv")
    assert index.to_arrow().read_all()["id"].to_pylist() == [0, 1, 2]
    read = pd.concat([pd.read_csv("a.csv", sep=delimiter, skipinitialspace=True)] * 2, ignore_index=True)
    found = index.query_table(["a.csv", "./a.csv"], carry="x").read_all().to_pandas()
    assert found["query"].tolist() == read.dropna().index.tolist()
    assert found["x"].tolist() == [0, 1, 2] * 2
    assert "skipped" not in notes()


def test_lists_of_ids_take_the_csv_flags_and_may_be_empty(build, capsys):
    path = build([[0.0], [1.0], [2.0]], ids=[1234, 5678, 9]).path
    Path("ids.csv").write_text("название;id\nа;1.234\n", "cp1251")
    Path("none.csv").touch()
    flags = ["--encoding", "cp1251", "--thousands", "."]
    assert main(["query", path, "--point", "0", "--exclude", "ids.csv", *flags]) == 0
    assert capsys.readouterr().out.endswith("0,0,5678,1\n")
    assert main(["query", path, "--point", "0", "--exclude", "none.csv"]) == 0
    assert capsys.readouterr().out.endswith("0,0,1234,0\n")
    Path("list.txt").write_text("9\n1,234\n")
    assert main(["query", path, "--point", "0", "--exclude", "list.txt", "--thousands", ","]) == 0
    assert capsys.readouterr().out.endswith("0,0,5678,1\n")
    assert main(["delete", path, "ids.csv", *flags]) == 0
    assert "Deleted 1 site" in capsys.readouterr().err


def test_raw_text_has_no_guard_against_formulas(build, capsys):
    path = build({"x": [0.0], "name": ["=1+1"]}, keep="name").path
    for flags, cell in (([], "'=1+1"), (["--raw-text"], "=1+1")):
        assert main(["export", path, *flags]) == 0
        assert capsys.readouterr().out.endswith(f"0,0,{cell}\n")


def test_a_very_wide_table_is_refused_before_its_columns_are_looked_into(build):
    pd.DataFrame(np.ones((3, 20_000))).add_prefix("c").to_csv("a.csv", index=False)
    with pytest.raises(InputError, match="20,000 columns, too many to guess among"):
        build("a.csv")
    assert len(build("a.csv", coords=["c5", "c19999"])) == 3


def test_messages_name_the_cause_and_the_remedy(build, capsys):
    with pytest.raises(InputError, match="carry must be a column name or a list of them, not True"):
        build([[0.0]]).query_table({"x": [1.0]}, carry=True)
    Path("a.csv").write_text("lat,lon\n48°51'N,2°21'E\n")
    with pytest.raises(InputError, match="is not a number; write an angle as decimal degrees"):
        build("a.csv", distance="geographic")
    Path("b.csv").write_text("x,y\n1,2\n3,n/a\n")
    assert main(["build", "b.csv", "-o", "b.ann"]) == 2
    assert "'n/a' is not a number; --skip-bad-rows leaves such rows out" in capsys.readouterr().err
