"""A user's mistake gives one line that names the cause, status 2, and changes no file."""

import sys
from pathlib import Path

import pytest

MISTAKES = {
    "frobnicate": ["frobnicate", "--help"],
    "build shops.csv": ["-o", "annstore build --help"],
    "build absent.csv -o new.ann": ["absent.csv"],
    "build shops.csv -o nowhere/new.ann --coords x,y": ["nowhere"],
    "build shops.csv -o shops.csv --coords x,y --overwrite": ["also an input"],
    "build shops.csv -o new.ann --coords x,,y": ["--coords"],
    "build shops.csv -o new.ann --coords x,y --weights wieght": ["wieght", "'weight'"],
    "build shops.csv -o new.ann --coords x,y --distance euclidian": ["euclidian", "euclidean"],
    "build shops.csv -o new.ann --coords x,y --eps 2": ["eps"],
    "build shops.csv -o new.ann --coords x,y --memory lots": ["lots"],
    "build shops.csv -o new.ann --coords x,y --workers 0": ["workers"],
    "build shops.csv -o new.ann --coords x,y --diagram maybe": ["maybe"],
    "build shops.csv -o new.ann --coords x,y --encoding klingon": ["klingon"],
    "build shops.csv -o new.ann --coords x,y --scheduler no://port": ["no://port"],
    "build bad.csv -o new.ann --coords x,y": ["bad.csv", "row", "'y'"],
    "query shops.ann": ["SOURCE", "--point"],
    "query shops.ann homes.csv --point 0,0": ["SOURCE", "--point"],
    "query shops.ann --point 1,2,3": ["3 numbers", "2-D"],
    "query shops.ann --point 1,north": ["north"],
    "query shops.ann --point nan,0": ["nan"],
    "query shops.ann --point 0,0 -k 0": ["k"],
    "query shops.ann --point 0,0 -k 2 --radius 1": ["-k", "--radius"],
    "query shops.ann --point 0,0 --radius -1": ["-1"],
    "query shops.ann --point 0,0 --carry home": ["--carry", "--point"],
    "query shops.ann --point 0,0 --allow 99999999999999999999": ["64 bits"],
    "query shops.ann --point 0,0 --allow 1;2": ["1;2", "ids"],
    "query shops.ann --point 0,0 --frob": ["--frob"],
    "query shops.ann bad.csv -o out.csv": ["bad.csv", "row", "'y'"],
    "query shops.ann homes.csv -o homes.csv": ["also an input"],
    "query shops.ann homes.csv -o out.doc": [".parquet"],
    "query absent.ann --point 0,0": ["absent.ann"],
    "info shops.csv": ["shops.csv"],
    "add shops.ann shops.csv": ["already", "--replace"],
    "delete shops.ann": ["--ids"],
    "delete shops.ann 10,77": ["77"],
    "delete shops.ann 10 --ids 20": ["once"],
    "export shops.ann -o shops.ann --format csv": ["also an input"],
    "backup shops.ann -o shops.ann --overwrite": ["also an input"],
    "plot shops.ann -o map.doc": [".png"],
    "plot shops.ann -o map.png --box 0,0,1": ["four numbers"],
    "plot shops.ann -o map.png --box 1,0,0,1": ["left < right"],
    "plot shops.ann -o map.png --label nom": ["nom", "'name'"],
    "plot shops.ann -o map.png --size 100000": ["4000"],
}


def folder_contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.name != "shops.ann-lock"}


@pytest.mark.parametrize("line", MISTAKES)
def test_mistake(shops, line):
    Path("bad.csv").write_text("x,y\n0,0\n1,oops\n")
    before = folder_contents()
    failed = shops(line)
    assert (failed.status, failed.out) == (2, "")
    assert failed.err.startswith("annstore: error: ")
    assert failed.err.count("\n") == 1
    for words in MISTAKES[line]:
        assert words.lower() in failed.err.lower()
    assert folder_contents() == before


def test_control_characters_in_a_message_are_escaped(run):
    failed = run("info", "two\nlines\x1b[2J.ann")
    assert failed.err.count("\n") == 1
    assert "\x1b" not in failed.err
    assert r"two\nlines\x1b[2J.ann" in failed.err


@pytest.mark.parametrize(
    ("line", "package", "extra"),
    [
        ("plot shops.ann -o map.png", "matplotlib", "[plot]"),
        ("build shops.csv -o new.ann --scheduler unused", "distributed", "[dask]"),
    ],
)
def test_a_missing_extra_is_named(run, monkeypatch, line, package, extra):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, "annstore.plot", raising=False)
    failed = run(line)
    assert failed.status == 2
    assert extra in failed.err
