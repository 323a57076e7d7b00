"""Files written by earlier releases open whole, answer rightly and can be changed."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from fixtures.specimens import (
    ADDED,
    DELETED,
    FAR_POINTS,
    LABELS,
    POINTS,
    SINCE_FORMAT_2,
    SITES,
    SPECIMENS,
    keyed_table,
    numbers,
    table,
)
from oracle import Oracle

import annstore
from annstore.storage.manifest import FORMAT

FORMATS = sorted((Path(__file__).parent / "fixtures").glob("format-*"))
QUERIES = np.vstack([numbers(300, 2, 5000), 20 * numbers(20, 2, 6000)[:, ::-1] - 19.5]).clip(0.1, 8)


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def released(request, tmp_path):
    return lambda name: shutil.copy(request.param / f"{name}.ann", tmp_path)


def check_answers(index, oracle):
    index.verify()
    oracle.check(QUERIES, index.query(QUERIES), eps=index.info()["eps"])
    oracle.check(QUERIES, index.query(QUERIES, 3, eps=0), eps=0)


def test_the_current_format_has_files(tmp_path):
    with annstore.build(tmp_path / "new.ann", POINTS) as index:
        assert f"format-{index.info()['format']}" in [folder.name for folder in FORMATS]


@pytest.mark.parametrize(
    ("released", "name"),
    [
        pytest.param(folder, name, id=f"{folder.name}-{name}")
        for folder in FORMATS
        for name in SPECIMENS
        if folder != FORMATS[0] or name not in SINCE_FORMAT_2
    ],
    indirect=["released"],
)
def test_each_distance(released, name):
    arguments, instead = SPECIMENS[name]
    known = {key: value for key, value in arguments.items() if key not in ("eps", "convexify")}
    with annstore.open(released(name), distance=arguments.get("distance")) as index:
        check_answers(index, Oracle(**{"sites": POINTS, **known, **instead}))


def test_coordinates_that_a_thin_matrix_whitened(released):
    with annstore.open(released("thin-matrix")) as index:
        index.verify()
        assert np.array_equal(index.query_radius(FAR_POINTS, 0).ids, np.arange(len(FAR_POINTS)))


@pytest.mark.parametrize("released", FORMATS[1:], indirect=True, ids=lambda folder: folder.name)
def test_groups(released):
    with annstore.open(released("grouped")) as index:
        index.verify()
        for label in (7, "é", "north"):
            own = np.flatnonzero(np.array(LABELS) == str(label))
            Oracle(POINTS).check(QUERIES, index.query(QUERIES, 2, groups=label), allow=own, exclude=DELETED)


def test_segments_tombstones_and_kept_columns(released):
    rows = pa.concat_tables([table(SITES), table(ADDED, SITES)]).take(
        np.delete(np.arange(SITES + ADDED), DELETED)
    )
    oracle = Oracle(np.column_stack([rows["x"], rows["y"]]), ids=rows["id"], weights=rows["w"])
    with annstore.open(released("updated"), "r+") as index:
        assert (index.info()["segments"], index.info()["deleted"]) == (2, len(DELETED))
        for _ in range(2):
            assert index.to_arrow().read_all() == rows
            check_answers(index, oracle)
            index.compact()


@pytest.mark.parametrize("released", FORMATS[2:], indirect=True, ids=lambda folder: folder.name)
def test_keys(released):
    rows = keyed_table(SITES + ADDED).take(np.delete(np.arange(SITES + ADDED), DELETED))
    with annstore.open(released("keyed")) as index:
        index.verify()
        assert index.to_arrow().read_all() == index.get(rows["id"]) == rows
        assert index.query(rows.select(["x", "y"])).ids.ravel().tolist() == rows["id"].to_pylist()


def test_format_1_takes_updates_and_is_compacted_into_the_current_format(tmp_path):
    path = shutil.copy(FORMATS[0] / "updated.ann", tmp_path)
    rows = table(SITES + 2 * ADDED).take(np.delete(np.arange(SITES + 2 * ADDED), [*DELETED, 7]))
    oracle = Oracle(np.column_stack([rows["x"], rows["y"]]), ids=rows["id"], weights=rows["w"])
    with annstore.open(path, "r+") as index:
        index.add(table(ADDED, SITES + ADDED))
        index.delete([7])
        index.backup(tmp_path / "copy.ann")
    for name in (path, tmp_path / "copy.ann"):
        with annstore.open(name, "r+") as index:
            assert index.info()["format"] == 1 and "compact" in index.info()["notes"][-1]
            check_answers(index, oracle)
            index.compact()
            assert index.info()["format"] == FORMAT and index.explain(QUERIES[0])["route"] == "diagram"
            assert index.to_arrow().read_all() == rows
            check_answers(index, oracle)


@pytest.mark.parametrize("name", ["bregman", "kl", "convexified"])
def test_a_diagram_of_format_1_is_not_trusted(tmp_path, name):
    path = shutil.copy(FORMATS[0] / f"{name}.ann", tmp_path)
    with annstore.open(path, distance=SPECIMENS[name][0]["distance"]) as index:
        assert {index.explain(point)["route"] for point in QUERIES[:50]} == {"tree"}
