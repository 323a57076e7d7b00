"""An answer depends on the query and the file, and on nothing else."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from probing import near_sites, on_cell_boundaries, scattered
from scenes import GAUGES, GENERATORS, KINDS, make_scene

import annstore
from annstore import bindings


def assert_same(result, expected):
    for column, expected_column in zip(result, expected, strict=True):
        np.testing.assert_array_equal(column, expected_column)


@pytest.mark.parametrize(
    ("name", "d"),
    [
        *((name, 2) for name in ("euclidean", "minkowski:3", "ellipsoid", "geographic", "smooth-gauge")),
        *((name, 3) for name in ("kl", "reverse-softmax")),
        ("itakura-saito", 8),
        ("euclidean", 32),
    ],
)
def test_workers_cache_and_batch_change_nothing(index_of, name, d):
    scene = make_scene(name, n=1500, d=d, decades=0.5)
    index = index_of(scene, eps=0.5)
    for k in (1, 4):
        check_independence(scene, index, k, scene.kind.distance if name in GAUGES | GENERATORS else None)


def check_independence(scene, index, k, distance):
    points = scattered(scene, 1500)
    expected = index.query(points, k)
    assert_same(index.query(points, k, workers=3), expected)
    shuffled = scene.rng.permutation(len(points))[:700]
    assert_same(index.query(points[shuffled], k), (column[shuffled] for column in expected))
    for row in shuffled[:25]:
        assert_same(index.query(points[row], k), (column[row] for column in expected))
    for cache in (0, "20KB"):
        with annstore.open(index.path, cache=cache, distance=distance) as other:
            assert_same(other.query(points[:300], k, workers=2), (column[:300] for column in expected))


def test_build_threads_change_no_answer(index_of):
    scene = make_scene("euclidean", n=40_000, decades=1)
    points = scattered(scene, 5000)
    one, three = (index_of(scene, workers=workers, memory="4MB") for workers in (1, 3))
    assert_same(one.query(points, 3, eps=0), three.query(points, 3, eps=0))


def test_memory_layout_of_the_points_changes_nothing(index_of):
    scene = make_scene("euclidean", d=3)
    index, points = index_of(scene), scene.rng.integers(-2, 3, (200, 3)).astype(np.float64)
    frozen = points.copy()
    frozen.flags.writeable = False
    unaligned = np.frombuffer(b"\0" + points.tobytes(), offset=1).reshape(points.shape)
    strided = np.repeat(points, 2, axis=1)[:, ::2]
    converted = [points.astype(dtype) for dtype in (np.float32, np.int8, ">f8")]
    for variant in (np.asfortranarray(points), strided, frozen, unaligned, points.tolist(), *converted):
        assert_same(index.query(variant, 2), index.query(points, 2))
        assert_same(index.query(variant[5]), index.query(points[5]))


ANSWER_ALL = """
import pathlib, sys
import numpy as np
import annstore

for path in pathlib.Path(sys.argv[1]).glob("*.ann"):
    with annstore.open(path) as index:
        points = np.load(path.with_suffix(".npy"))
        results = [index.query(points), index.query(points, 3), index.query(points, 3, eps=0)]
        np.savez(path.with_suffix(f".{sys.argv[2]}.npz"), *(column for r in results for column in r))
"""


def test_vector_paths_agree_with_the_portable_path(index_of, tmp_path):
    if len(bindings.LEVELS) == 1:
        pytest.skip("this processor runs the portable path only")
    shapes = [(name, 3) for name in KINDS if name not in GAUGES | GENERATORS]
    shapes += [("euclidean", 2), ("euclidean", 37), ("kl", 8), ("itakura-saito", 17)]
    built = {}
    for name, d in shapes:
        scene = make_scene(name, n=300, d=d, decades=1)
        path, points = Path(index_of(scene).path), scattered(scene, 300)
        np.save(path.with_suffix(".npy"), points)
        built[path] = scene.oracle, points
    for level in bindings.LEVELS:
        environment = {**os.environ, "ANNSTORE_SIMD": level}
        subprocess.run([sys.executable, "-c", ANSWER_ALL, tmp_path, level], env=environment, check=True)
    for path, (oracle, points) in built.items():
        answers = {level: [*np.load(path.with_suffix(f".{level}.npz")).values()] for level in bindings.LEVELS}
        for columns in answers.values():
            for first, eps in ((0, 0.1), (2, 0.1), (4, 0)):
                oracle.check(points, columns[first : first + 2], eps)
            assert_same(columns, answers["portable"])


@pytest.mark.parametrize(
    ("name", "layout", "d"), [("euclidean", "uniform", 2), ("euclidean", "nested", 2), ("kl", "uniform", 3)]
)
def test_a_batch_reaches_the_same_leaves_as_its_points_alone(index_of, name, layout, d):
    """A lone point with no cache does not jump through the table over the diagram's top."""
    scene = make_scene(name, layout, 6000, d)
    index = index_of(scene, eps=1)
    points = np.vstack([on_cell_boundaries(scene, index, 1500), near_sites(scene, 1500)])
    assert index.info()["diagram"]["leaves"] > 64
    with annstore.open(index.path, cache=0) as plain:
        assert index.query(points).ids.tolist() == [plain.query(point).ids.tolist() for point in points]
