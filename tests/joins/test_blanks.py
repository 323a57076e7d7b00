"""Blank cells, rows and names in the two tables of a join."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import annstore
from annstore import InputError

SITES = pd.DataFrame({"x": [0.0, 1.0, 2.0], "y": 0.0})


def written(text, path="a.csv"):
    Path(path).write_text(text)
    return path


def saved(frame, path, **options):
    (frame.to_csv if path.endswith(".csv") else frame.to_excel)(path, **options)
    return path


def ids(*arguments, **options):
    return annstore.join(*arguments, **options).read_all()["id"].to_pylist()


@pytest.mark.parametrize("path", ["a.csv", "a.xlsx"])
def test_an_empty_row_has_one_number_as_a_site_and_as_a_query(path, notes):
    saved(pd.DataFrame({"x": [0, None, 5, 9], "y": [0, None, 0, 0]}), path, index=False)
    assert ids(path, path, skip=np.arange(4)) == [2, None, 3, 2]
    assert "sites whose coordinates are blank are left out: 1" in notes()


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_the_index_that_pandas_writes_is_no_coordinate(suffix):
    frame = pd.DataFrame({"a": [0.0, 1.0, 2.0, 3.0], "b": 0.0})
    backwards = frame[::-1].reset_index(drop=True)
    assert ids(saved(frame, "a" + suffix), saved(backwards, "b" + suffix)) == [3, 2, 1, 0]


@pytest.mark.parametrize("path", ["a.csv", "a.xlsx"])
def test_a_blank_skips_nothing(path):
    saved(pd.DataFrame({"s": [0, None], "x": 0, "y": 0}), path, index=False)
    assert ids(path, SITES, skip="s") == [1, 0]


@pytest.mark.parametrize("row", ["0,,n/a", "0,n/a,", ",0,n/a"])
def test_a_blank_hides_no_bad_cell(row):
    with pytest.raises(InputError, match=r"line 3.*'n/a' is not a number"):
        ids(written(f"s,x,y\n0,1,1\n{row}\n"), SITES, skip="s")


def test_a_late_value_in_a_column_with_no_name_is_noted(notes):
    rows = "x,y,\n" + "0,0,\n" * 250 + "1,0\n"
    assert ids(written(rows), SITES) == [0] * 250 + [1]
    assert "no name" not in notes()
    assert ids(written(rows + "2,0,late\n"), SITES)[-1] == 2
    assert "column 3 has values but no name" in notes()


def test_the_first_of_two_like_headers_counts():
    with pytest.raises(InputError, match=r"line 2.*'n/a' is not a number"):
        ids(written("name,x,y\na,n/a,n/a\nb,,\nname,x,y\nc,1,0\n"), SITES)
