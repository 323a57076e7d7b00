import re
import tempfile
from pathlib import Path

import numpy as np
import pytest

from annstore.cli import demo
from annstore.cli.demo.scan import Scan


@pytest.fixture(autouse=True)
def few_trials(monkeypatch):
    monkeypatch.setattr(demo, "_TRIALS", 200)


def test_the_demo_answers_checks_and_cleans_up(run, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before = set(tmp_path.iterdir())
    shown = run("demo")
    assert shown.status == 0, shown.err
    assert re.search(r"Stonehenge +Salisbury, GB \(12 km\) +London, GB \(124 km\)", shown.out)
    assert len(re.findall(r"all within the bound.*\n.*speed-up of [\d,]+x", shown.out)) == 2
    assert "GeoNames" in shown.out
    assert set(tmp_path.iterdir()) == before


def test_the_demo_fails_when_the_index_and_the_scan_disagree(run, monkeypatch):
    monkeypatch.setattr(demo, "Scan", lambda sites, weights: Scan(sites[::-1], weights))
    shown = run("demo")
    assert shown.status == 1
    assert "WRONG" in shown.out
    assert "speed-up" not in shown.out


def test_the_demo_replaces_no_file(run):
    Path("places.parquet").write_text("mine")
    assert run("demo -o .").status == 2
    assert Path("places.parquet").read_text() == "mine"


def test_the_scan_crosses_the_date_line_and_weighs():
    sites, point = np.array([[-179.9, 0], [178, 0]]), np.array([[179.9, 0]])
    assert Scan(sites, None).nearest(point) == [0]
    weighted = Scan(sites, np.array([1, 0.1]))
    assert weighted.nearest(point) == [1]
    assert weighted.distances(point, np.array([1])) == pytest.approx([21.1271], abs=1e-4)


def test_the_sample_is_small():
    assert demo._SAMPLE.stat().st_size < 1_000_000
