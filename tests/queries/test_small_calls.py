"""A handful of points is answered in one native call. It must do just what the general path does."""

import ledger
import numpy as np
import pytest
from probing import scattered
from processes import in_child
from scenes import make_scene

import annstore


def forbid_the_general_path(monkeypatch):
    monkeypatch.setattr(annstore.Index, "_query", lambda *_: pytest.fail("the small call declined"))


@pytest.mark.parametrize("name", ["euclidean", "minkowski:3", "ellipsoid", "geographic", "kl"])
def test_every_option_keeps_the_promise(index_of, monkeypatch, name):
    scene = make_scene(name, n=1500, decades=0.5)
    index, points = index_of(scene), scattered(scene, 60)
    nearest = index.query(points, eps=0)
    limit, excluded = float(np.median(nearest.distances)), nearest.ids[:40, 0]
    excluded = excluded[excluded != annstore.MISSING]
    choices = [{}, {"eps": 0}, {"max_distance": limit}, {"exclude": excluded}, {"exclude": excluded.tolist()}]
    asked = [(k, options) for k in (1, 3) for options in choices]
    general = [index.query(points, k, workers=2, **options) for k, options in asked]
    forbid_the_general_path(monkeypatch)
    for (k, options), expected in zip(asked, general, strict=True):
        scene.oracle.check(points, index.query(points, k, **options), **{"eps": 0.1, **options})
        for rows in (0, 59, slice(1), slice(10), slice(None, None, -2)):
            for given in (points[rows], points[rows].tolist(), np.asfortranarray(points)[rows]):
                found = index.query(given, k, **options)
                assert type(found) is type(expected) and found.ids.dtype == np.int64
                assert np.array_equal(found.ids, expected.ids[rows])
                assert np.array_equal(found.distances, expected.distances[rows])


def test_results_are_the_callers_own(build):
    index = build(np.eye(3))
    first, second, third = (index.query(point) for point in np.eye(3))
    second.ids[0] = second.distances[0] = 7
    assert (first.ids[0], third.ids[0], index.query([0, 1, 0]).ids[0]) == (0, 2, 1)


@pytest.mark.parametrize(
    "arguments",
    [
        {"points": [0.5, np.nan]},
        {"points": [0.5, 1e300]},
        {"points": [0.5]},
        {"points": [[0.5, 0.5], [0.5]]},
        {"points": np.ma.array([0.5, 0.5], mask=[0, 1])},
        {"k": 0},
        {"k": True},
        {"eps": -1.0},
        {"eps": np.nan},
        {"max_distance": np.nan},
        {"exclude": [1.5]},
        {"exclude": 2**70},
        {"workers": 0},
    ],
    ids=str,
)
def test_mistakes_are_refused_as_on_the_first_call(build, arguments):
    index, errors = build(np.eye(2)), []
    for _ in range(2):
        with pytest.raises(annstore.InputError) as caught:
            index.query(**{"points": [0.5, 0.5], **arguments})
        errors.append(str(caught.value))
        index.query([0.5, 0.5])
    assert errors[0] == errors[1]


@pytest.mark.parametrize("kind", ledger.CHANGES)
def test_it_sees_another_process_commit(tmp_path, kind):
    rng = np.random.default_rng(0)
    sites = ledger.new_sites(rng, 1200)
    change = ledger.plan(kind, sites, rng, 200)
    ledger.build(tmp_path / "a.ann", sites).close()

    def write():
        with annstore.open(tmp_path / "a.ann", "r+") as index:
            change.apply(index)

    with annstore.open(tmp_path / "a.ann") as index:
        assert [ledger.nearest_ids(index) for _ in range(2)] == 2 * [ledger.expected_ids(sites)]
        in_child(write)
        assert [ledger.nearest_ids(index) for _ in range(2)] == 2 * [ledger.expected_ids(change.after)]


def test_it_reads_in_a_fork_and_not_after_close(index_of):
    scene = make_scene("euclidean", n=20_000)
    index, points = index_of(scene), scattered(scene, 60)
    index.query(points[0])
    scene.oracle.check(points, in_child(lambda: index.query(points, 2)), 0.1)
    index.close()
    with pytest.raises(annstore.Error, match="closed"):
        index.query(points[0])
