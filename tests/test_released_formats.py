"""Files written by earlier releases open whole, answer rightly and can be changed."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
import shapely
from fixtures.specimens import (
    ADDED,
    DELETED,
    FAR_POINTS,
    FIRST_FORMAT,
    LABELS,
    MESH,
    POINTS,
    SHAPE_OPTIONS,
    SITES,
    SPECIMENS,
    keyed_table,
    numbers,
    shapes,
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
        for number, folder in enumerate(FORMATS, 1)
        for name in SPECIMENS
        if number >= FIRST_FORMAT.get(name, 1)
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


@pytest.mark.parametrize("name", SHAPE_OPTIONS)
@pytest.mark.parametrize("released", FORMATS[2:], indirect=True, ids=lambda folder: folder.name)
def test_shapes(released, name):
    options, ids = SHAPE_OPTIONS[name], np.delete(np.arange(60), DELETED[0])
    with annstore.open(released(name)) as index, annstore.build(None, shapes(), **options) as fresh:
        index.verify()
        assert index.to_arrow().read_all() == fresh.get(ids)
        for groups in (None, "north") if "groups" in options else (None,):
            found = index.query(QUERIES, 3, groups=groups)
            expected = fresh.query(QUERIES, 3, groups=groups, allow=ids)
            assert np.allclose(found.distances, expected.distances, rtol=1e-9, atol=0)
        if name == "shapes":
            plain = shapely.distance(shapely.points(QUERIES)[:, None], shapes())
            scores = (plain * options["weights"] + options["costs"])[:, ids]
            assert index.query(QUERIES).distances[:, 0] == pytest.approx(scores.min(axis=1))


@pytest.mark.parametrize("released", FORMATS[2:], indirect=True, ids=lambda folder: folder.name)
def test_a_mesh(released):
    with annstore.open(released("mesh")) as index:
        index.verify()
        found = index.query(MESH.vertices[MESH.faces].mean(axis=1))
        assert found.ids[:, 0].tolist() == list(range(40)) and found.distances.max() < 1e-14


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
